// The chosen design in each case, and over its built parts. sections/as_built.py makes the data.

const built = JSON.parse(byId("built")?.textContent ?? "{}");
const MOST_NAMED_CASES = 30;
const LEAST_INTERPLAY = 0.005; // of a variance, from which it gets a row

const outputOf = (outcome) => columns.find((column) => column.output && column.name === outcome.output);
const limitOf = (outcome) => outputOf(outcome).limits[outcome.side];
const roomOf = (outcome, value) => (outcome.side === "max" ? limitOf(outcome) - value : value - limitOf(outcome));
const titleOf = (outcome) => (outcome.side ? `${outcome.output} ${outcome.side === "max" ? "≤" : "≥"} ${withUnit(number(limitOf(outcome)), outputOf(outcome))}` : outcome.output);

function smallLayout(outcome, xaxis, yaxis) {
  const title = {text: label(titleOf(outcome), 36), font: {size: 13}};
  const look = {font: {...page.layout.font, size: 11}, margin: {l: 12, r: 12, t: 28, b: 40}, uirevision: `${selection.chosen} ${titleOf(outcome)}`};
  return {...page.layout, ...look, title, xaxis: {...page.axis, nticks: 5, ...xaxis}, yaxis: {...page.axis, ...yaxis}, showlegend: false};
}

const around = (values) => [-0.08, 1.08].map((share) => valueAt({}, share, [Math.min(...values), Math.max(...values)]));
const dashedLine = (x, y) => ({x: [x, x], y, mode: "lines", line: {color: RED, width: 1, dash: "dash"}, hoverinfo: "skip"});

function caseMargins(outcome) {
  const {values, sd, simulated, tails} = outcome.cases;
  const output = outputOf(outcome);
  const room = (index) => roomOf(outcome, tails[index] ?? values[index]);
  const order = values.map((_, index) => index).sort((a, b) => room(a) - room(b));
  const named = order.length <= MOST_NAMED_CASES;
  const trace = (name, wanted, valueOf, marker) => {
    const shown = order.filter(wanted);
    const text = shown.map((index) => [
      `<b>${label(built.cases[index])}</b>`,
      `${label(output.name)} = ${label(withUnit(number(valueOf(index)), output))}, ${name}`,
      `margin = ${number(roomOf(outcome, valueOf(index)), 3)}`,
    ].join("<br>"));
    const error_x = {array: shown.map((index) => 2 * sd[index]), visible: valueOf(shown[0]) === values[shown[0]], color: "rgba(120,132,145,0.35)", thickness: 1, width: 0};
    return {name, mode: "markers", x: shown.map((index) => roomOf(outcome, valueOf(index))), y: shown.map((index) => order.indexOf(index) + 1), text, hoverinfo: "text", marker, error_x};
  };
  const asDrawn = (index) => values[index];
  const range = [order.length + (named ? 0.6 : 5), named ? 0.4 : -4];
  const data = [
    dashedLine(0, range),
    trace(output.exact ? "by its formula" : "predicted", (index) => !simulated.includes(index), asDrawn, {color: ORANGE, symbol: "circle-open", size: named ? 7 : 4}),
    trace("simulated", (index) => simulated.includes(index), asDrawn, {color: BLUE, size: 8}),
    trace("with scatter", (index) => index in tails, (index) => tails[index], {symbol: "line-ns-open", color: RED, size: named ? 9 : 5, line: {width: 2}}),
  ];
  const ticks = named
    ? {...namedTicks(order.map((index) => built.cases[index]), 36), tickvals: order.map((_, place) => place + 1), type: "linear"}
    : {title: {text: "cases, tightest first", standoff: 8}};
  const xaxis = {title: {text: label(heading({name: "margin", unit: output.unit})), standoff: 8}, range: around(data.flatMap((each) => each.x))};
  return {data: data.filter((each) => each.x.length), layout: smallLayout(outcome, xaxis, {...ticks, range})};
}

function partsHistogram(outcome) {
  const {ends, bins} = outcome.parts;
  const width = (ends[1] - ends[0]) / bins.length;
  const x = bins.map((_, index) => ends[0] + (index + 0.5) * width);
  const color = x.map((value) => (outcome.side && roomOf(outcome, value) < 0 ? RED : BLUE));
  const hovertext = x.map((value, index) => `${percent(bins[index])} of the parts, near ${number(value, 4)}`);
  const range = [0, 1.08 * Math.max(...bins)];
  const data = [{type: "bar", x, y: bins, width, marker: {color}, hovertext, hoverinfo: "text"}, ...(outcome.side ? [dashedLine(limitOf(outcome), range)] : [])];
  const xaxis = {title: {text: label(heading(outputOf(outcome)), 36), standoff: 8}, nticks: 4, tickangle: 0, range: around([...ends, ...(outcome.side ? [limitOf(outcome)] : [])])};
  return {data, layout: smallLayout(outcome, xaxis, {range, visible: false})};
}

const textCell = (text, className = "") => element("td", {className}, text);

/** `fields` are [heading, a row's cell], and whether the column holds words. */
function fillTable(table, fields, items) {
  const header = fields.map(([name, , words]) => element("th", {className: words ? "prose" : ""}, name));
  const lines = items.map((item) => element("tr", {}, fields.map(([, cellOf]) => cellOf(item))));
  table.replaceChildren(element("thead", {}, element("tr", {}, header)), element("tbody", {}, lines));
  table.parentElement.hidden = !items.length;
}

function showGoverning(outcomes) {
  const margin = (outcome, value) => (outcome.side ? textCell(number(roomOf(outcome, value), 3), roomOf(outcome, value) < 0 ? "warning" : "") : textCell(""));
  const broken = ({side, parts}) => textCell(!side ? "" : parts.broken ? percent(parts.broken) : "none seen");
  const fields = [
    ["output", (outcome) => textCell(outcome.side ? titleOf(outcome) : heading(outputOf(outcome)), "prose"), true],
    built.cases.length && ["governing case", (outcome) => textCell(built.cases.length > 1 ? outcome.governing : built.cases[0], "prose wraps"), true],
    [built.inputs.length ? "as drawn" : "value", (outcome) => textCell(number(outcome.value))],
    ["which is", (outcome) => textCell(outcome.basis, "prose"), true],
    ["margin", (outcome) => margin(outcome, outcome.value)],
    built.inputs.length && [`margin of ${sharpPercent(page.reliability)} of parts`, (outcome) => margin(outcome, outcome.parts.tail)],
    built.inputs.length && ["parts that break it", broken],
  ];
  fillTable(byId("governing"), fields.filter(Boolean), [...outcomes.filter((each) => each.side), ...outcomes.filter((each) => !each.side && each.decides)]);
}

function showShares(outcomes) {
  const shareOfInput = ({parts}, index) => parts.shares[index] ?? Math.max(1 - parts.shares.reduce((sum, share) => sum + share), 0);
  const most = (index) => Math.max(...outcomes.map((outcome) => shareOfInput(outcome, index)));
  const order = built.inputs.map((_, index) => index).sort((a, b) => most(b) - most(a));
  if (most(order.length) >= LEAST_INTERPLAY) order.push(order.length);
  const bar = (share) => element("td", {style: `--share: ${100 * share}%`}, `${Math.round(100 * share)}%`);
  const twice = (outcome) => outcomes.some((other) => other !== outcome && other.output === outcome.output);
  const fields = outcomes.map((outcome) => [twice(outcome) ? titleOf(outcome) : outcome.output, (index) => bar(shareOfInput(outcome, index))]);
  fillTable(byId("by-input").querySelector("table"), [["input", (index) => textCell(built.inputs[index] ?? "several together", "prose"), true], ...fields], order);
  byId("by-input").hidden = !outcomes.length;
}

/** A plot for each outcome that is `wanted`. Their number may differ from one design to the next. */
function addOutcomePlots(figure, wanted, build, height) {
  const own = (row) => (built.designs[row] ?? []).filter(wanted);
  const count = Math.max(0, ...Object.keys(built.designs).map((row) => own(row).length));
  const places = Array.from({length: count}, () => element("div", {className: "plot", role: "img", style: `height: ${height}px`}));
  figure.querySelector("div").append(...places);
  for (const [index, place] of places.entries()) addPlot(place, () => (own(selection.chosen)[index] ? build(own(selection.chosen)[index]) : {data: [], layout: {}}));
  onChange(() => {
    const outcomes = own(selection.chosen);
    figure.hidden = !outcomes.length;
    for (const [index, place] of places.entries()) Object.assign(place, {hidden: !outcomes[index], ariaLabel: outcomes[index] && titleOf(outcomes[index])});
  });
}

function addOutcomes(place) {
  const scatters = (outcome) => outcome.parts?.bins;
  const count = built.cases.length;
  addOutcomePlots(byId("by-case"), (outcome) => outcome.cases, caseMargins, count > MOST_NAMED_CASES ? 340 : 90 + 15 * Math.max(count, 3));
  addOutcomePlots(byId("by-part"), scatters, partsHistogram, 180);
  onChange(() => {
    const outcomes = built.designs[selection.chosen];
    const held = counted(Object.keys(built.designs).length, "design");
    place.hidden = !outcomes;
    byId("examined").className = outcomes ? "note" : "alert";
    byId("examined").textContent = outcomes
      ? `This is ${nameInText(selection.chosen)}. Choose another design to see that one.`
      : `The page holds these figures for ${held}, the front first, and ${nameInText(selection.chosen)} is not among them.`;
    showGoverning(outcomes ?? []);
    showShares((outcomes ?? []).filter(scatters));
  });
}
