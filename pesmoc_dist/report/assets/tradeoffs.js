// The front: any two columns against each other and, from three objectives on, parallel coordinates.

const PALE_ORANGE = "rgba(224,130,20,0.3)";
const PALE_BLUE = "rgba(31,99,181,0.4)";
const MOST_MARKS = 2000;
const MOST_LINES = 300;

const directed = (column) => heading(column) + (column.goal ? `, ${column.goal > 0 ? "lower" : "higher"} is better` : "");

/** At most about `most` of the rows, evenly picked. */
const thinned = (shown, most) => shown.filter((_, index) => index % Math.ceil(shown.length / most) === 0);

/** The rows worth drawing when not all can be: the best first, then those in the ranges. */
function drawable(candidates, most) {
  const notable = (row) => selection.best.has(row) || designs[row].onFront || designs[row].kind === "predicted";
  const others = (inRanges) => candidates.filter((row) => !notable(row) && selection.inRanges[row] === inRanges);
  return [...thinned(candidates.filter(notable), most), ...thinned(others(true), most), ...thinned(others(false), most / 2)];
}

function errorBars(column, shown, color) {
  return {array: shown.map((row) => 2 * (column.sd?.[row] ?? 0)), color, thickness: 1, width: 0};
}

function stairs(shown, x, y) {
  const line = {color: BLUE, width: 1, shape: "hv"};
  return {x: shown.map((row) => x.values[row]), y: shown.map((row) => y.values[row]), mode: "lines", line, hoverinfo: "skip", showlegend: false};
}

/** The edge of what the best designs beat; against the trial's number, the best value so far. */
function edge(x, y) {
  if (objectives.length === 2 && x.goal && y.goal && x !== y) {
    return [stairs([...selection.best].sort((a, b) => x.goal * (x.values[a] - x.values[b])), x, y)];
  }
  if (x !== trialColumn || !y.goal) return [];
  const records = [];
  for (const row of feasibleInOrder.filter((row) => selection.inRanges[row]).sort((a, b) => x.values[a] - x.values[b])) {
    if (!records.length || y.goal * y.values[row] < y.goal * y.values[records.at(-1)]) records.push(row);
  }
  const steps = stairs(records, x, y);
  return [{...steps, x: [...steps.x, x.view[1]], y: [...steps.y, steps.y.at(-1)]}];
}

/** A predicted design has no trial, so against trials it stands just after the last. */
const trialsThenPredicted = {
  ...trialColumn,
  values: trialColumn.values.map((trial) => trial ?? trialColumn.view[1]),
};

function colourBy(traces, column) {
  const coloured = traces.filter((trace) => [KINDS.front.name, KINDS.best.name].includes(trace.name));
  for (const trace of coloured) {
    const color = trace.customdata.map((row) => clamp(shareOf(column, column.values[row] ?? column.view[0])));
    Object.assign(trace, {showlegend: false, legendgroup: "front", marker: {...trace.marker, color, coloraxis: "coloraxis", size: trace.marker.size + 2}});
  }
  if (coloured.length) traces.push({x: [null], y: [null], mode: "markers", name: "best, in colour", legendgroup: "front", marker: {color: TEAL, size: 11}});
  const tickvals = [0, 0.25, 0.5, 0.75, 1];
  const ticktext = tickvals.map((share) => number(tidy(column, valueAt(column, share)), 3));
  const title = {text: label(heading(column), 40), side: "right"};
  return {cmin: 0, cmax: 1, colorscale: "Viridis", colorbar: {title, tickvals, ticktext, thickness: 12, outlinewidth: 0}};
}

function extent(column, shown) {
  const values = shown.map((row) => column.values[row]).filter((value) => value !== null);
  return [Math.min(column.view[0], ...values), Math.max(column.view[1], ...values)];
}

function scatter({x, y, colour, log, whole}) {
  const axis = (column) => {
    const ends = whole ? extent(column, rows) : column.view;
    return axisOf(column, {ends, log: log && column.log && ends[0] > 0, title: directed(column)});
  };
  const placed = (column) => (column === trialColumn ? trialsThenPredicted : column);
  const traces = designMarks(drawable(rows, MOST_MARKS), placed(x), placed(y));
  for (const [kind, color] of [["predicted", PALE_ORANGE], ["front", PALE_BLUE], ["doubtful", PALE_BLUE]]) {
    const trace = traces.find((each) => each.name === KINDS[kind].name);
    const bars = (column) => errorBars(column, trace.customdata, color);
    if (trace && (kind === "predicted" || designs[trace.customdata[0]].behind)) Object.assign(trace, {error_x: bars(x), error_y: bars(y)});
  }
  const layout = {
    ...page.layout,
    xaxis: axis(x),
    yaxis: axis(y),
    showlegend: true,
    uirevision: [columns.indexOf(x), columns.indexOf(y), log, whole].join(),
    ...(colour ? {coloraxis: colourBy(traces, colour)} : {}),
  };
  return {data: [...limitLines(x, "x", layout), ...limitLines(y, "y", layout), ...edge(x, y), ...traces], layout};
}

function columnMenu(id, offered, preset) {
  const menu = byId(id);
  menu.append(...offered.map((column) => element("option", {selected: column === preset}, column?.name ?? "none")));
  const names = offered.map((column) => column?.name ?? "");
  keepOneOf(id, names, () => names[menu.selectedIndex], (name) => (menu.selectedIndex = names.indexOf(name)));
  return () => offered[menu.selectedIndex];
}

function addScatter(place) {
  const measured = objectives.every((column) => column.values.some((value) => value !== null));
  const [first, second, third] = measured ? objectives : parameters;
  const x = columnMenu("x", columns, second ? first : trialColumn);
  const y = columnMenu("y", columns, second ?? first);
  const colour = columnMenu("colour", [null, ...columns.filter((column) => !column.choices)], measured ? third : null);
  const outOfView = (row) => [x(), y()].every((column) => column.values[row] !== null) &&
    [x(), y()].some((column) => !column.choices && Math.abs(shareOf(column, column.values[row]) - 0.5) > 0.54);
  const showControls = () => {
    const beyond = rows.filter(outOfView).length;
    byId("beyond").textContent = `${number(beyond)} further out`;
    byId("whole").parentElement.hidden = !beyond;
    byId("log").parentElement.hidden = !x().log && !y().log;
  };
  addPlot(
    place,
    () => scatter({x: x(), y: y(), colour: colour(), log: byId("log").checked, whole: byId("whole").checked}),
    (box) => setRanges([[x(), box.x], [y(), box.y]].filter(([column]) => column !== trialColumn).map(([column, ends]) => [column, rangeBetween(column, ...ends)])),
  );
  // Seen along two of many objectives, the predicted front is a cloud that would hide the simulated one.
  hideAtFirst(place, objectives.length > 2 && feasibleInOrder.length ? ["predicted"] : []);
  for (const box of [byId("log"), byId("whole")]) keepOneOf(box.id, ["true", "false"], () => box.checked, (text) => (box.checked = text === "true"));
  byId("axes").onchange = announce;
  onChange(showControls);
}

// Parallel coordinates are drawn with plain lines: Plotly's own kind needs WebGL, which remote desktops
// and printing lack. On each axis the best value is at the top.
const upright = (column, share) => (column.goal > 0 ? 1 - share : share);
const heightOf = (column, value) => upright(column, clamp(shareOf(column, value)));

function threads(name, legendgroup, shown, color, width = 1.2) {
  const along = (each) => shown.flatMap((row) => [...objectives.map((column, index) => each(row, column, index)), null]);
  return {
    type: "scatter", mode: "lines+markers", name, legendgroup, showlegend: Boolean(name), hoverinfo: "text",
    line: {color, width}, marker: {size: 3 + width}, unselected: {marker: {opacity: 1}},
    x: along((row, column, index) => index),
    y: along((row, column) => heightOf(column, column.values[row])),
    text: along(hoverOf),
    customdata: along((row) => row),
  };
}

function rangeShade(column, index) {
  const range = selection.ranges.get(column);
  if (!range || range.off) return [];
  const [y0, y1] = [range.low ?? column.view[0], range.high ?? column.view[1]].map((end) => heightOf(column, end));
  return [{type: "rect", x0: index - 0.05, x1: index + 0.05, y0, y1, fillcolor: "rgba(29,39,51,0.14)", line: {width: 0}}];
}

function parallelCoordinates() {
  const placed = rows.filter((row) => objectives.every((column) => column.values[row] !== null));
  const noFront = !feasibleInOrder.length;
  const some = (wanted) => thinned(placed.filter(wanted), MOST_LINES);
  const best = some((row) => selection.best.has(row));
  const data = [
    threads("", noFront ? "infeasible" : "front", some((row) => (designs[row].onFront || noFront) && !selection.inRanges[row]), "#e9edf1"),
    threads("not feasible", "infeasible", some((row) => noFront && selection.inRanges[row] && designs[row].kind !== "predicted"), GREY),
    threads("predicted front", "predicted", some((row) => designs[row].kind === "predicted" && selection.inRanges[row]), PALE_ORANGE),
    threads(selection.ranges.size ? KINDS.best.name : "front", "front", best, `rgba(31,99,181,${best.length < 40 ? 0.6 : 0.3})`),
    threads("chosen", "chosen", some((row) => row === selection.chosen), INK, 3),
  ];
  const annotations = objectives.flatMap((column, x) => column.view.map((end) => {
    const y = heightOf(column, end);
    return {x, y, yshift: y > 0.5 ? 13 : -13, text: number(end), showarrow: false, font: {size: 12}};
  }));
  const ticks = namedTicks(objectives.map(heading), 24);
  const xaxis = {...page.axis, ...ticks, range: [-0.35, objectives.length - 0.65], gridcolor: GREY, showline: false, fixedrange: true};
  const yaxis = {...page.axis, range: [-0.12, 1.12], tickvals: [0, 1], ticktext: ["worse", "better"], showline: false, showgrid: false};
  const shapes = objectives.flatMap(rangeShade);
  return {data: data.filter((trace) => trace.x.length), layout: {...page.layout, xaxis, yaxis, annotations, shapes, showlegend: true}};
}

function addParallelCoordinates(place) {
  addPlot(place, parallelCoordinates, (box) => {
    const covered = objectives.filter((_, index) => index > box.x[0] - 0.2 && index < box.x[1] + 0.2);
    setRanges(covered.map((column) => [column, rangeBetween(column, ...box.y.map((height) => valueAt(column, upright(column, height))))]));
  });
  hideAtFirst(place, feasibleInOrder.length ? ["predicted"] : []);
}
