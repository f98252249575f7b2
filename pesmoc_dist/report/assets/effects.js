// Each output against each parameter: the designs, and the model's band through the chosen one.

const BAND = "rgba(224,130,20,0.2)";
const MOST_SMALL_MARKS = 150;
const MOST_OPEN_PLOTS = 48;
const MOST_STRETCH = 4; // of a linear axis by the model's line, before a log axis is the lesser evil
const {sweeps = {}, swept = []} = JSON.parse(byId("sweeps")?.textContent ?? "{}");

/** The row whose bands are shown: the chosen one if the page holds its own, else the nearest that has some. */
function sweptRow() {
  const apart = (column, row) => {
    const [own, other] = [column.values[selection.chosen], column.values[row]];
    if (column.choices || own === null || other === null) return Number(own !== other);
    return (shareOf(column, own) - shareOf(column, other)) ** 2;
  };
  if (sweeps[selection.chosen]) return selection.chosen;
  const distances = Object.keys(sweeps).map((row) => [parameters.reduce((sum, column) => sum + apart(column, row), 0), Number(row)]);
  return distances.sort((a, b) => a[0] - b[0])[0]?.[1];
}

/** Two standard deviations each way. On a log axis they are factors, so that the band stays above 0. */
function bandEnds(median, sd, log) {
  if (median === null) return [null, null];
  const factor = Math.exp(2 * Math.asinh(sd / median));
  return log ? [median / factor, median * factor] : [median - 2 * sd, median + 2 * sd];
}

function band(sweep, index, parameter, log) {
  const [x, y] = [sweep.x, sweep.median[index]];
  const ends = y.map((median, at) => bandEnds(median, sweep.sd[index][at], log));
  const quiet = {type: "scatter", x, hoverinfo: "skip", mode: "lines"};
  if (parameter.choices || x.length <= 4) {
    const bars = {array: ends.map(([, high], at) => high - y[at]), arrayminus: ends.map(([low], at) => y[at] - low)};
    const size = Math.min(Math.max(120 / (parameter.choices ?? x).length, 3), 20);
    const marker = {symbol: "line-ew-open", size, color: ORANGE, line: {width: 2}};
    return [{...quiet, y, mode: "markers", name: "model", marker, error_y: {...bars, color: BAND, thickness: size, width: 0}}];
  }
  return [
    {...quiet, y: ends.map(([low]) => low), line: {width: 0}},
    {...quiet, y: ends.map(([, high]) => high), line: {width: 0}, fill: "tonexty", fillcolor: BAND},
    {...quiet, y, name: "model", line: {color: ORANGE, width: 1.2, dash: "dot"}},
    {...quiet, y: y.map((median, at) => (sweep.allowed[at] ? median : null)), line: {color: ORANGE, width: 2}},
  ];
}

/** An axis that holds the designs worth seeing, the chosen one, and the whole of the model's line. */
function outputScale(output, line) {
  const [low, high] = extent({...output, view: output.wide}, designs[selection.chosen].kind === "stand_in" ? [] : [selection.chosen]);
  const ends = [Math.min(low, ...line), Math.max(high, ...line)];
  return {ends, log: ends[0] > 0 && (output.log || ends[1] - ends[0] > MOST_STRETCH * (high - low))};
}

function effect(output, parameter) {
  const sweep = sweeps[sweptRow()]?.find((each) => each.parameter === parameter.name);
  const index = swept.indexOf(output.name);
  const line = sweep?.median[index];
  const scale = outputScale(output, line?.filter((median) => median !== null) ?? []);
  const model = line ? band(sweep, index, parameter, scale.log) : [];
  const layout = {
    ...page.layout,
    font: {...page.layout.font, size: 11},
    margin: {l: 48, r: 8, t: 6, b: 40},
    xaxis: axisOf(parameter, {ticks: 4}),
    yaxis: axisOf(output, {...scale, ticks: 5, title: ""}),
    showlegend: false,
  };
  const traces = designMarks(drawable(simulated, MOST_SMALL_MARKS), parameter, output, 0.7);
  return {data: [...limitLines(output, "y", layout), ...traces.slice(0, -1), ...model, ...traces.slice(-1)], layout};
}

function addEffects(place) {
  const outputs = columns.filter((column) => column.output && !column.parameter && column.values.some((value) => value !== null));
  for (const [index, output] of outputs.entries()) {
    const grid = element("div", {className: "small"});
    for (const parameter of parameters) {
      const plot = element("div", {className: "plot", role: "img", ariaLabel: `${output.name} against ${parameter.name}`});
      grid.append(plot);
      addPlot(plot, () => effect(output, parameter), (box) => setRanges([[parameter, rangeBetween(parameter, ...box.x)], [output, rangeBetween(output, ...box.y)]]));
    }
    const open = !index || (index + 1) * parameters.length <= MOST_OPEN_PLOTS;
    const title = element("summary", {}, heading(output), output.exact && element("small", {}, " exact, by its formula"));
    place.append(element("details", {open}, title, grid));
  }
  onChange(() => {
    const row = sweptRow();
    const name = row === undefined ? "" : nameInText(row);
    const note = row === selection.chosen ? "" : "The page holds no bands for the chosen design. ";
    byId("through").textContent = name && `${note}The bands pass through ${name}${note && ", the nearest that has some"}.`;
    byId("through").className = note ? "alert" : "note";
  });
}
