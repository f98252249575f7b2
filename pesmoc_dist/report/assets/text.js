// Numbers and names, written for people. The user's text enters the page only as text nodes, and a plot
// only through `label`, since Plotly reads its labels as a kind of HTML.

const DIGITS = 5;

function number(value, digits = DIGITS) {
  if (value === null || value === undefined) return "";
  const size = Math.abs(value);
  if (size >= 1e4 && size < 1e9) return Math.round(value).toLocaleString("en-US");
  const rounded = Number(value.toPrecision(digits));
  return size && (size < 1e-4 || size >= 1e9) ? rounded.toExponential() : String(rounded);
}

/** Whether `figure` is what the page prints for `value`. At a tie, Python and the browser round different ways. */
function printsAs(value, figure) {
  const size = Math.abs(value);
  const step = size >= 1e4 && size < 1e9 ? 1 : 10 ** (Math.floor(Math.log10(size)) + 1 - DIGITS);
  return Math.abs(value - figure) <= 0.500001 * step && Number(number(figure).replaceAll(",", "")) === figure;
}

/** The numbers that a typed text can mean: none, one, or for such as "13,600" two. */
function meaningsOf(typed) {
  const text = typed.replace(/[\s'’]/g, "").replaceAll("−", "-");
  const forms = [
    [/^[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?$/i, text.replace(",", ".")],
    [/^[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?$/, text.replaceAll(",", "")],
    [/^[+-]?[1-9]\d{0,2}(\.\d{3})+(\.\d{3}|,\d*)$/, text.replaceAll(".", "").replace(",", ".")],
  ];
  return forms.filter(([form]) => form.test(text)).map(([, plain]) => Number(plain)).filter(Number.isFinite);
}

function percent(share) {
  if (share > 0.99 && share < 1) return "over 99%";
  if (share > 0 && share < 0.001) return "under 0.1%";
  return `${(100 * share).toFixed(share > 0 && share < 0.1 ? 1 : 0)}%`;
}

/** For a reliability, whose nines matter. It is rounded down. */
function sharpPercent(share) {
  const digits = share < 0.9 ? 0 : share < 0.999 ? 1 : 3;
  return `${Math.floor(share * 10 ** (digits + 2) + 1e-6) / 10 ** digits}%`;
}

/** The models build only so many parts, so none that is bad does not mean that all are good. */
const goodParts = (share) => (share < 1 ? sharpPercent(share) : "about 100%");

const counted = (count, noun) => `${number(count)} ${noun}${count === 1 ? "" : "s"}`;
const withUnit = (text, column) => (column.unit && text ? `${text} ${column.unit}` : text);
const heading = (column) => (column.unit ? `${column.name} (${column.unit})` : column.name);

/** A long text loses its middle, since names that begin alike differ at the end. */
function label(text, most = 60) {
  const tail = Math.floor(most / 3);
  const cut = text.length <= most ? text : `${text.slice(0, most - tail - 1)}…${text.slice(-tail)}`;
  return cut.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
}

/** A design's value in one column, in full; null if it has none. */
function exactValue(column, row) {
  const value = column.values[row];
  return value !== null && column.choices ? column.choices[value] : value;
}

/** A design's value in one column; "" if it has none. */
function valueText(column, row) {
  const value = column.values[row];
  return value !== null && column.choices ? String(column.choices[value]) : number(value);
}

/** Two standard deviations, unless they are lost in the value's rounding. */
function doubtText(column, row) {
  const doubt = 2 * column.sd?.[row];
  return doubt > 5 * 10 ** -DIGITS * Math.abs(column.values[row]) ? ` ± ${number(doubt, 2)}` : "";
}

/** A new element. Children that are false, null or "" are left out. */
function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children.flat().filter(Boolean));
  return made;
}

const byId = (id) => document.getElementById(id);
