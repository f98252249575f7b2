// What all plots share. A plot is drawn only while it is in view, so that dragging stays quick.

const {BLUE, ORANGE, GREY, RED, INK, TEAL, PURPLE} = page.colours;
const OUTLINE = {color: "white", width: 1};
// In the order of drawing: the last is on top.
const KINDS = {
  outside: {name: "out of bounds", marker: {color: GREY, size: 6, symbol: "square-open"}},
  partial: {name: "partly measured", marker: {color: GREY, size: 6, symbol: "circle-open"}},
  infeasible: {name: "infeasible", marker: {color: RED, size: 6, symbol: "x", opacity: 0.4}},
  failed: {name: "failed", marker: {color: RED, size: 8, symbol: "triangle-down"}},
  stand_in: {name: "has a stand-in value", marker: {color: PURPLE, size: 8, symbol: "square-open"}},
  unsure: {name: "may be feasible", marker: {color: GREY, size: 7, symbol: "diamond-open"}},
  feasible: {name: "feasible", marker: {color: GREY, size: 6}},
  predicted: {name: "predicted front", marker: {color: ORANGE, size: 5, symbol: "diamond"}},
  best: {name: "best in your ranges", marker: {color: TEAL, size: 9, line: OUTLINE}},
  doubtful: {name: "front, in doubt", marker: {color: "white", size: 8, line: {color: BLUE, width: 2}}},
  front: {name: "front", marker: {color: BLUE, size: 9, line: OUTLINE}},
};
const MILLISECONDS_A_FRAME = 30;
const MOST_HOVER_LINES = 16;
const MOST_CHOICE_TICKS = 12;
const TOUCH = matchMedia("(pointer: coarse)").matches;

const plots = new Map();
let frame = null;

const watcher = new IntersectionObserver((entries) => {
  for (const entry of entries) plots.get(entry.target).visible = entry.isIntersecting;
  drawSoon();
}, {rootMargin: "100px"});

/** `build` returns the figure as it should be now. `onBox` gets the {x, y} ranges of a dragged box. */
function addPlot(place, build, onBox) {
  plots.set(place, {place, build, onBox, stale: true, visible: false, hidden: new Set()});
  watcher.observe(place);
}

// Plotly remembers what the legend hides by a trace's place in the list, and the ranges add and remove traces.
const groupOf = (trace) => trace.legendgroup ?? trace.name;

/** The legend's groups that are hidden at first. From then on the reader decides, and the link keeps it. */
function hideAtFirst(place, groups) {
  const plot = plots.get(place);
  const hide = (...hidden) => {
    plot.hidden = new Set(hidden.filter((group) => group === "chosen" || Object.hasOwn(KINDS, group)));
    return hidden.every((group) => !group || plot.hidden.has(group));
  };
  hide(...groups);
  keepInLink(`hide.${place.id}`, () => [...plot.hidden].sort(), hide);
}

function noteLegend(plot) {
  for (const trace of plot.place.data.filter(groupOf)) plot.hidden[trace.visible === "legendonly" ? "add" : "delete"](groupOf(trace));
  writeLink();
}

function draw(plot) {
  const {place, onBox} = plot;
  const {data, layout} = plot.build();
  const first = !place.data;
  const buttons = ["toImage", ...(onBox ? ["select2d"] : []), "zoom2d", "pan2d", "resetScale2d"];
  const displayModeBar = place.closest(".small") ? false : "hover";
  const dragmode = TOUCH ? false : onBox ? "select" : "zoom";
  plot.stale = false;
  plot.drawn = (plot.drawn ?? 0) + 1;
  const legend = {...layout.legend, uirevision: plot.drawn};
  Plotly.react(
    place,
    data.map((trace) => ({...trace, visible: plot.hidden.has(groupOf(trace)) ? "legendonly" : true})),
    {uirevision: 1, selectionrevision: plot.drawn, dragmode, selectdirection: "d", hoverdistance: REACH, ...layout, legend},
    {responsive: true, displaylogo: false, displayModeBar, modeBarButtons: [buttons], showTips: false},
  );
  if (!first) return;
  followPointer(place);
  place.on("plotly_restyle", () => noteLegend(plot));
  place.on("plotly_selected", (box) => box?.range && onBox?.(box.range));
}

function drawSoon() {
  document.body.ariaBusy = "true";
  frame ??= requestAnimationFrame(() => {
    frame = null;
    const due = [...plots.values()].filter((plot) => plot.stale && plot.visible);
    const began = performance.now();
    while (due.length && performance.now() - began < MILLISECONDS_A_FRAME) draw(due.shift());
    if (due.length) drawSoon();
    else document.body.ariaBusy = "false";
  });
}

onChange(() => {
  for (const plot of plots.values()) plot.stale = true;
  drawSoon();
});
addEventListener("beforeprint", () => [...plots.values()].filter((plot) => plot.stale).forEach(draw));

/** Round values for a log axis: 1, 2 and 5 of each decade, or fewer where those would crowd. */
function logTicks([low, high], most) {
  const [first, last] = [Math.floor(Math.log10(low)), Math.ceil(Math.log10(high))];
  const decades = Array.from({length: last - first + 1}, (_, index) => first + index);
  const ticks = (leads) =>
    decades.flatMap((power) => leads.map((lead) => Number(`${lead}e${power}`))).filter((tick) => tick >= low && tick <= high);
  const fitting = [[1, 2, 3, 4, 5, 6, 8], [1, 2, 5], [1, 3]].map(ticks).find((each) => each.length <= most);
  return fitting ?? ticks([1]).filter((_, index, all) => index % Math.ceil(all.length / most) === 0);
}

/** A name at each whole number of an axis. Plotly would drop one that reaches the plot's edge, rather than make room. */
const namedTicks = (names, most) => ({tickvals: names.map((_, index) => index), ticktext: names.map((name) => label(name, most)), ticklabeloverflow: "allow"});

function axisOf(column, {ends = column.view, log = column.log, ticks = 8, title = heading(column)} = {}) {
  const axis = {...page.axis, title: {text: label(title, 70), standoff: 8}, nticks: ticks};
  if (column.choices) {
    const names = column.choices.length > MOST_CHOICE_TICKS ? [] : column.choices.map(String);
    return {...axis, type: "linear", range: [-0.5, column.choices.length - 0.5], ...namedTicks(names, 14)};
  }
  const scale = {log};
  const range = [-0.04, 1.04].map((share) => valueAt(scale, share, ends));
  if (!log) return {...axis, type: "linear", range, ...(column.integer && ends[1] - ends[0] <= ticks ? {dtick: 1} : {})};
  const tickvals = logTicks(range, ticks);
  const marked = tickvals.length > 1 ? {tickvals, ticktext: tickvals.map((tick) => number(tick))} : {};
  return {...axis, type: "log", range: range.map(Math.log10), ...marked};
}

const hovers = new Map();

function hoverOf(row) {
  if (!hovers.has(row)) {
    const shown = columns.filter((column) => column !== trialColumn && column.values[row] !== null).slice(0, MOST_HOVER_LINES);
    const lines = shown.map((column) => `${label(column.name)} = ${label(withUnit(valueText(column, row), column))}`);
    hovers.set(row, [`<b>${nameOf(row)}</b>`, ...lines].join("<br>"));
  }
  return hovers.get(row);
}

function marks(name, shown, x, y, marker) {
  const data = {x: shown.map((row) => x.values[row]), y: shown.map((row) => y.values[row]), customdata: shown};
  const steady = {unselected: {marker: {opacity: marker.opacity ?? 1}}};
  return {type: "scatter", mode: "markers", name, marker, text: shown.map(hoverOf), hoverinfo: "text", ...data, ...steady};
}

/** The rows as marks of their kinds; those outside the ranges are faint, and the chosen one has a ring. */
function designMarks(candidates, x, y, size = 1) {
  const placed = (row) => x.values[row] !== null && y.values[row] !== null;
  const shown = candidates.filter(placed);
  const ofKind = (kind, inRanges) => shown.filter((row) => selection.inRanges[row] === inRanges && kindOf(row) === kind);
  const faint = Object.keys(KINDS).map((kind) => {
    return {...marks("", ofKind(kind, false), x, y, {color: "#e1e5ea", size: 5 * size}), legendgroup: kind, showlegend: false};
  });
  const kinds = Object.entries(KINDS).map(([kind, {name, marker}]) => {
    const members = ofKind(kind, true);
    return {...marks(name, members, x, y, {...marker, size: marker.size * size * (members.length > 100 ? 0.7 : 1)}), legendgroup: kind};
  });
  const chosen = selection.chosen !== null && placed(selection.chosen) ? [selection.chosen] : [];
  const ring = marks("chosen", chosen, x, y, {symbol: "circle-open", color: INK, size: 18 * size, line: {width: 2}});
  return [...faint, ...kinds, {...ring, hoverinfo: "skip", cliponaxis: false}].filter((trace) => trace.x.length);
}

/** A dashed line at each of a column's limits, which lies on the axis "x" or "y", from end to end of the other.
 * They are traces, because Plotly's versions disagree on where a shape goes on a log axis. */
function limitLines(column, axis, layout) {
  const other = axis === "x" ? "y" : "x";
  const {range, type} = layout[`${other}axis`];
  const ends = range.map((end) => (type === "log" ? 10 ** end : end));
  const look = {mode: "lines", line: {color: RED, width: 1, dash: "dash"}, hoverinfo: "skip", showlegend: false};
  return Object.values(column.limits ?? {}).map((limit) => ({...look, [axis]: [limit, limit], [other]: ends}));
}

/** A figure that a section made in Python. Marks that name a row in `customdata` follow the ranges. */
function addFixedPlot(place) {
  const {data, layout} = JSON.parse(place.firstElementChild.textContent);
  const filtered = (trace) => {
    if (!trace.customdata || !selection.ranges.size) return {...trace, selectedpoints: null};
    const selectedpoints = trace.customdata.flatMap((row, index) => (selection.inRanges[row] ? [index] : []));
    return {...trace, selectedpoints, unselected: {marker: {color: "#e1e5ea", opacity: 1}}};
  };
  addPlot(place, () => ({data: data.map(filtered), layout}));
}
