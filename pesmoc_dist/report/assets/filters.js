// The panel of ranges: two handles over a histogram for a number, and boxes to tick for choices.

const BINS = 36;
const STEPS = 1000;

/** The outline of a histogram of these rows, in a box that is BINS wide and 1 high. */
function histogram(column, shown, tallest) {
  const counts = binned(column, shown);
  const heights = counts.map((count) => count && Math.max(Math.sqrt(count / tallest), 0.12));
  return heights.map((height, bin) => (height ? `M${bin} 1v${-height}h.85v${height}z` : "")).join("");
}

function binned(column, shown) {
  const counts = new Array(BINS).fill(0);
  for (const row of shown) {
    const share = column.values[row] === null ? NaN : shareOf(column, column.values[row]);
    if (share > -1e-9 && share < 1 + 1e-9) counts[Math.min(Math.floor(clamp(share) * BINS), BINS - 1)] += 1;
  }
  return counts;
}

function histograms(column) {
  const picture = byId("histogram").content.firstElementChild.cloneNode(true);
  const [all, inRanges, best, limits] = picture.children;
  const tallest = Math.max(...binned(column, simulated));
  picture.setAttribute("viewBox", `0 0 ${BINS} 1`);
  all.setAttribute("d", histogram(column, simulated, tallest));
  limits.setAttribute("d", Object.values(column.limits ?? {}).map((limit) => `M${BINS * shareOf(column, limit)} 0v1`).join(""));
  onChange(() => {
    inRanges.setAttribute("d", histogram(column, simulated.filter((row) => selection.inRanges[row]), tallest));
    best.setAttribute("d", histogram(column, selection.best, tallest));
  });
  return picture;
}

/** Dragging across the histogram marks out a range afresh. */
function brushable(picture, column) {
  const at = (event) => {
    const {left, width} = picture.getBoundingClientRect();
    return clamp((event.clientX - left) / width);
  };
  picture.onpointerdown = (down) => {
    picture.setPointerCapture(down.pointerId);
    picture.onpointermove = (move) => {
      const [low, high] = [at(down), at(move)].sort((a, b) => a - b);
      setRanges([[column, {low: endAt(column, low, 0), high: endAt(column, high, 1)}]]);
    };
  };
  picture.onlostpointercapture = () => (picture.onpointermove = null);
  return picture;
}

/** A handle at its own end of the track sets no bound, since designs may lie beyond the track. */
const endAt = (column, share, open) => (share === open ? null : tidy(column, valueAt(column, share)));

/** The number in a box: null if it is empty, NaN if it holds none. Of two meanings, the nearer to the column's values. */
function typedNumber(column, typed) {
  const [whole, unit] = [typed.trim(), column.unit ?? ""];
  if (!whole) return null;
  // As it stands first, because a unit such as 1 or - can be part of a number.
  const texts = [whole, whole.endsWith(unit) ? whole.slice(0, -unit.length) : "", whole.startsWith(unit) ? whole.slice(unit.length) : ""];
  const [least, most] = column.view.map(Math.abs).sort((a, b) => a - b);
  const usual = column.log ? Math.sqrt(least * most) : most;
  const apart = (value) => Math.abs(Math.log(Math.abs(value) / usual));
  return texts.map(meaningsOf).find((meanings) => meanings.length)?.sort((a, b) => apart(a) - apart(b))[0] ?? NaN;
}

/** A box takes effect at each key. If it waited to be left, the click that leaves it would land on a changing page. */
function rangeEnd(column, end, open) {
  const current = () => rangeOf(column)[end];
  const put = (value) => putRange(column, {...rangeOf(column), [end]: value});
  const set = (value) => setRanges([[column, {...rangeOf(column), [end]: value}]]);
  const ariaLabel = `${open ? "greatest" : "least"} ${column.name}`;
  const handle = element("input", {type: "range", min: 0, max: STEPS, ariaLabel});
  const typed = element("input", {type: "text", autocomplete: "off", spellcheck: false, ariaLabel, placeholder: number(column.view[open])});
  const meant = () => typedNumber(column, typed.value);
  const bound = () => (Number.isNaN(meant()) ? null : meant());
  handle.oninput = () => set(endAt(column, handle.value / STEPS, open));
  typed.oninput = () => set(bound());
  const share = () => (current() === null ? open : clamp(shareOf(column, current())));
  onChange(() => {
    if (bound() !== current()) typed.value = current() ?? "";
    typed.ariaInvalid = String(Number.isNaN(meant()) || isReversed(rangeOf(column)));
    const agrees = endAt(column, handle.value / STEPS, open) === current();
    if (!agrees) handle.value = STEPS * share();
    handle.parentElement.style.setProperty(`--${end}`, `${100 * share()}%`);
  });
  keepInLink(`${open ? "max" : "min"}.${column.name}`, () => current() ?? "", (text) => Number.isFinite(Number(text)) && put(text.trim() ? Number(text) : null));
  return {handle, typed};
}

/** What the reader should know of a column's two boxes. */
function rangeRemarks(column, boxes) {
  const remarks = boxes.flatMap(({value: text}) => {
    const meant = typedNumber(column, text);
    if (Number.isNaN(meant)) return [element("p", {className: "error"}, `“${text}” is not a number, so it sets no bound.`)];
    return text.includes(",") ? [element("p", {}, `${text} is read as ${meant}.`)] : [];
  });
  const {low, high} = rangeOf(column);
  if (!isReversed({low, high})) return remarks;
  const swap = element("button", {onclick: () => setRanges([[column, {low: high, high: low}]])}, "Swap them");
  return [...remarks, element("p", {className: "error"}, "The least is above the greatest, so no design fits. ", swap)];
}

function rangeFilter(column) {
  const [low, high] = [rangeEnd(column, "low", 0), rangeEnd(column, "high", 1)];
  const remarks = element("div", {className: "remarks note", role: "status"});
  onChange(() => remarks.replaceChildren(...rangeRemarks(column, [low.typed, high.typed])));
  return [
    brushable(histograms(column), column),
    element("div", {className: "track"}, low.handle, high.handle),
    element("div", {className: "ends"}, low.typed, high.typed),
    remarks,
  ];
}

function choiceFilter(column) {
  const boxes = column.choices.map(() => element("input", {type: "checkbox"}));
  const read = () => setRanges([[column, {off: boxes.flatMap((box, index) => (box.checked ? [] : [index]))}]]);
  onChange(() => boxes.forEach((box, index) => (box.checked = !rangeOf(column).off.includes(index))));
  const names = column.choices.map(String);
  keepInLink(`without.${column.name}`, () => rangeOf(column).off.map((index) => names[index]), (...off) => {
    putRange(column, {off: names.flatMap((name, index) => (off.includes(name) ? [index] : []))});
    return off.every((name) => names.includes(name));
  });
  const labels = boxes.map((box, index) => element("label", {}, box, names[index]));
  return element("div", {className: "choices", onchange: read}, labels);
}

function filterOf(column) {
  const name = element("div", {className: "name"}, heading(column), column.log && element("small", {}, " log"));
  const filter = element("div", {className: "filter"}, name, column.choices ? choiceFilter(column) : rangeFilter(column));
  onChange(() => filter.classList.toggle("active", selection.ranges.has(column)));
  return filter;
}

function addFilters(panel) {
  const rest = columns.filter((column) => !column.goal && column !== trialColumn);
  const groups = {
    Objectives: objectives,
    Limits: rest.filter((column) => column.limits),
    Parameters: rest.filter((column) => column.parameter && !column.limits),
    "Other values": rest.filter((column) => !column.parameter && !column.limits),
  };
  for (const [title, members] of Object.entries(groups)) {
    const known = members.filter((column) => column.values.some((value) => value !== null));
    if (known.length) byId("ranges").append(element("h3", {}, title), ...known.map(filterOf));
  }
  byId("reset").onclick = () => {
    for (const box of panel.querySelectorAll(".ends input")) box.value = "";
    setRanges(columns.map((column) => [column, null]));
  };
  panel.querySelector("details").open = matchMedia("(min-width: 860px)").matches;
  onChange(() => {
    const count = simulated.filter((row) => selection.inRanges[row]).length;
    byId("count").textContent = selection.ranges.size ? `${number(count)} of ${number(simulated.length)}` : counted(count, "design");
    byId("reset").hidden = !selection.ranges.size;
  });
}
