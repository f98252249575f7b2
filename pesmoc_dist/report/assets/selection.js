// What the reader has asked for: a range or some choices for each column, and one chosen design.
// A row is an index into `designs` and into each column's `values`. explorer/ makes these data.

const page = JSON.parse(byId("data").textContent);
const {columns, designs} = page;
const objectives = columns.filter((column) => column.goal);
const limited = columns.filter((column) => column.limits);
const parameters = columns.filter((column) => column.parameter);
const trialColumn = columns.at(-1);
const rows = designs.map((_, row) => row);
const simulated = rows.filter((row) => designs[row].kind !== "predicted");

const selection = {
  ranges: new Map(), // a column's {low, high}, either of which may be null; or {off: the choices left out}
  chosen: page.opening,
  byReader: false, // whether the reader chose it
  inRanges: [], // by row
  best: new Set(), // the feasible rows in the ranges that no other of those beats
  listeners: [],
};

/** A figure that is copied from the page keeps its design, whichever way it was rounded. */
function within(range, value) {
  if (value === null || isReversed(range)) return false;
  if (range.off) return !range.off.includes(value);
  const {low, high} = range;
  return (low === null || value >= low || printsAs(value, low)) && (high === null || value <= high || printsAs(value, high));
}

const rangeOf = (column) => selection.ranges.get(column) ?? (column.choices ? {off: []} : {low: null, high: null});
const isReversed = ({low = null, high = null}) => low !== null && high !== null && low > high;

const minimised = rows.map((row) => objectives.map((column) => column.goal * column.values[row]));
const beats = (a, b) => a.every((value, k) => value <= b[k]) && a.some((value, k) => value < b[k]);
const inOrder = (a, b) => minimised[a].map((value, k) => value - minimised[b][k]).find(Boolean) ?? 0;
const feasibleInOrder = rows.filter((row) => ["front", "doubtful", "feasible"].includes(designs[row].kind)).sort(inOrder);

/** Ranges can hide the designs that beat another, which then becomes one of the best. */
function bestInRanges() {
  if (!selection.ranges.size) return feasibleInOrder.filter((row) => designs[row].onFront);
  const best = [];
  for (const row of feasibleInOrder.filter((row) => selection.inRanges[row])) {
    if (designs[row].onFront || !best.some((other) => beats(minimised[other], minimised[row]))) best.push(row);
  }
  return best;
}

function announce() {
  const ranges = [...selection.ranges];
  selection.inRanges = rows.map((row) => ranges.every(([column, range]) => within(range, column.values[row])));
  selection.best = new Set(bestInRanges());
  for (const listener of selection.listeners) listener();
}

const onChange = (listener) => selection.listeners.push(listener);

function putRange(column, range) {
  const open = !range || (range.off ? !range.off.length : range.low === null && range.high === null);
  if (open) selection.ranges.delete(column);
  else selection.ranges.set(column, range);
}

/** Set the ranges of some columns, given as [column, range]. */
function setRanges(changes) {
  for (const [column, range] of changes) putRange(column, range);
  announce();
}

function choose(row) {
  Object.assign(selection, {chosen: row, byReader: true});
  announce();
}

/** The range between two places on a column's axis, without digits that a drag cannot have meant. */
function rangeBetween(column, ...ends) {
  const [low, high] = ends.sort((a, b) => a - b);
  if (column.choices) return {off: column.choices.map((_, index) => index).filter((index) => index < low || index > high)};
  return {low: tidy(column, low), high: tidy(column, high)};
}

function tidy(column, value) {
  if (column.integer) return Math.round(value);
  const step = 10 ** (Math.floor(Math.log10(column.log ? Math.abs(value) : column.view[1] - column.view[0])) - 2);
  return Number((Math.round(value / step) * step).toPrecision(12));
}

/** Where a value lies between a column's `ends`, from 0 to 1, on its own scale. */
function shareOf(column, value, ends = column.view) {
  const [low, high, at] = [...ends, value].map((each) => (column.log ? Math.log(Math.max(each, 1e-300)) : each));
  return (at - low) / (high - low);
}

function valueAt(column, share, [low, high] = column.view) {
  return column.log ? low * (high / low) ** share : low + share * (high - low);
}

const clamp = (share) => Math.min(Math.max(share, 0), 1);

/** What a row is shown as: its kind, unless the ranges have made it one of the best. */
const kindOf = (row) => (designs[row].kind === "feasible" && selection.best.has(row) ? "best" : designs[row].kind);

const nameInText = (row) => nameOf(row).toLowerCase().replace("predicted", "a predicted");

function nameOf(row) {
  const trial = trialColumn.values[row];
  if (trial === null) return "Predicted design";
  return designs[row].trials.every((each) => each.task === null) ? `Evaluation ${trial}` : `Trial ${trial}`;
}
