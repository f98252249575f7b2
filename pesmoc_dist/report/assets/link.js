// What the reader has set is kept after the # of the page's address, so it survives a reload and travels in a link.
// Everything goes by name there, because rows and columns are renumbered as a run goes on.

const MILLISECONDS_A_WRITE = 100; // browsers ignore a page that changes its address much faster

const linked = new Map();
const link = {written: "", at: -Infinity, timer: null};

/** `get` gives a setting as a text or a list of texts. `set` takes such texts, and returns false if they name nothing. */
function keepInLink(key, get, set) {
  const texts = () => [get()].flat().map(String);
  linked.set(key, {texts, opening: texts(), set: (...given) => (Array.isArray(get()) || given.length === 1) && set(...given)});
}

/** A setting that is one of the `offered` texts. */
const keepOneOf = (key, offered, get, set) => keepInLink(key, get, (text) => offered.includes(text) && void set(text));

/** A predicted design has no trial, so it goes by its parameters, which still find it once it is simulated. */
const parametersKey = (row) => JSON.stringify(parameters.map((column) => exactValue(column, row)));
const designKey = (row) => String(trialColumn.values[row] ?? parametersKey(row));

function chooseByKey(...given) {
  const keysOf = (row) => [designKey(row), parametersKey(row), ...designs[row].trials.map(({id}) => String(id))];
  const row = rows.find((each) => given.every((key) => keysOf(each).includes(key)));
  if (row !== undefined) selection.chosen = row;
  return row !== undefined;
}

/** Only what the reader has changed; but with that the design, since a later page may open on another. */
function linkText() {
  const changed = [...linked].filter(([, {texts, opening}]) => JSON.stringify(texts()) !== JSON.stringify(opening));
  const pairs = changed.flatMap(([key, {texts}]) => (texts().length ? texts() : [""]).map((text) => [key, text]));
  if (pairs.length || selection.byReader) pairs.unshift(["design", designKey(selection.chosen)]);
  return String(new URLSearchParams(pairs));
}

function writeLink() {
  clearTimeout(link.timer);
  const [text, wait] = [linkText(), link.at + MILLISECONDS_A_WRITE - performance.now()];
  link.timer = null;
  if (text === link.written) return;
  if (wait > 0) {
    link.timer = setTimeout(writeLink, wait);
    return;
  }
  Object.assign(link, {written: text, at: performance.now()});
  byId("lost").hidden = true;
  try {
    history.replaceState(null, "", location.href.split("#")[0] + (text && `#${text}`));
  } catch {
    // A page in a sandboxed frame may have no address of its own.
  }
}

function readLink() {
  const given = new URLSearchParams(location.hash.slice(1));
  const lost = [];
  for (const {set, opening} of linked.values()) set(...opening);
  Object.assign(selection, {chosen: page.opening, byReader: given.has("design")});
  for (const key of new Set(given.keys())) {
    const set = key === "design" ? chooseByKey : linked.get(key)?.set;
    if (!set || set(...given.getAll(key)) === false) lost.push(`${key} = ${given.getAll(key).join(", ")}`);
  }
  byId("lost").firstElementChild.textContent = lost.join("; ");
  byId("lost").hidden = !lost.length;
  link.written = linkText();
  announce();
}

/** A jump to a section leaves the settings as they are, and they return to the address. */
function followLink() {
  const namesSection = () => Boolean(byId(location.hash.slice(1)));
  onChange(writeLink);
  byId("lost").lastElementChild.onclick = () => (byId("lost").hidden = true);
  if (namesSection()) announce();
  else readLink();
  addEventListener("hashchange", () => {
    link.written = "";
    if (namesSection()) writeLink();
    else readLink();
  });
}
