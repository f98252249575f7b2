// The table of designs in the ranges, which sorts by any column.

const MOST_TABLE_ROWS = 300;
const ROWS_ABOVE_CHOSEN = 4;
const LISTS = {
  best: (row) => selection.best.has(row) || designs[row].onFront,
  predicted: (row) => designs[row].kind === "predicted",
  simulated: (row) => designs[row].kind !== "predicted",
};
// What the models say of a design beside its values: the key, its heading, and its text.
const BELIEFS = [["chance", "chance feasible", percent], ["reliability", "good parts", goodParts], ["behind", "trials", number]];
const BELIEFS_FIRST = designs.some((design) => design.behind); // where they say whether a row can be trusted
const SLIGHT = 5e-4; // of a value: a standard deviation that is not worth the room
const sorting = {column: objectives[0], direction: objectives[0].goal};

const currentList = () => document.querySelector("#lists input:checked").value;

function listed(list = currentList()) {
  const {column, direction} = sorting;
  const key = (row) => (column.values[row] === null ? Infinity : direction * column.values[row]);
  return rows.filter((row) => selection.inRanges[row] && LISTS[list](row)).sort((a, b) => key(a) - key(b) || a - b);
}

/** How far a value is inside the column's nearer limit, and that limit. The margin is negative outside. */
function marginOf(column, value) {
  const margins = Object.entries(column.limits).map(([side, limit]) => ({limit, margin: side === "max" ? limit - value : value - limit}));
  return margins.sort((a, b) => a.margin - b.margin)[0];
}

const breaksLimit = (column, row) => Boolean(column.limits) && column.values[row] !== null && marginOf(column, column.values[row]).margin < 0;

function headerCell(column) {
  const sorted = sorting.column === column;
  const onclick = () => {
    Object.assign(sorting, {column, direction: sorted ? -sorting.direction : column.goal || 1});
    announce();
  };
  const button = element("button", {onclick}, column.name, column.unit && element("small", {}, column.unit));
  return element("th", {ariaSort: sorted ? (sorting.direction > 0 ? "ascending" : "descending") : "none"}, button);
}

function withBeliefs(cells, beliefs) {
  const place = BELIEFS_FIRST && currentList() !== "predicted" ? objectives.length : cells.length;
  return [...cells.slice(0, place), ...beliefs, ...cells.slice(place)];
}

function tableRow(row, {shown, beliefs, kinds}) {
  const doubt = (column) => designs[row].behind && column.sd?.[row] > SLIGHT * Math.abs(column.values[row]) && element("small", {}, doubtText(column, row));
  const cell = (column) => element("td", {className: breaksLimit(column, row) ? "warning" : column.goal ? "objective" : ""}, valueText(column, row), doubt(column));
  const [first, ...rest] = shown.map(cell);
  const line = element(
    "tr",
    {tabIndex: 0, className: row === selection.chosen ? "chosen" : "", onclick: () => choose(row)},
    first,
    kinds && element("td", {className: `prose kind ${kindOf(row)}`}, KINDS[kindOf(row)].name),
    withBeliefs(rest, beliefs.map(([key, , text]) => element("td", {}, key in designs[row] && text(designs[row][key])))),
  );
  line.onkeydown = (event) => event.key === "Enter" && choose(row);
  return line;
}

function tableColumns() {
  const own = columns.filter((column) => column !== trialColumn);
  return currentList() === "predicted" ? own : [trialColumn, ...own];
}

function whyEmpty() {
  const [reversed] = [...selection.ranges].find(([, range]) => isReversed(range)) ?? [];
  if (reversed) return `No design fits, because the least ${reversed.name} in your ranges is above the greatest.`;
  return selection.ranges.size ? "No such design lies in your ranges. Widen one, or reset them." : "There is no such design yet.";
}

function tableNote(count) {
  if (!count) return whyEmpty();
  return [
    BELIEFS_FIRST && currentList() !== "predicted" && "The values are best estimates, and a ± spans two standard deviations.",
    count > MOST_TABLE_ROWS && `These are the first ${MOST_TABLE_ROWS}. Narrow the ranges, sort the table or download it to see others.`,
    page.leftOut && currentList() !== "predicted" && `The page and its download leave out ${counted(page.leftOut, "design")} of the run; evaluations.csv has all.`,
    self !== top && "Inside another page, such as MLflow's, downloads may be blocked. Then save report.html and open that.",
  ].filter(Boolean).join(" ");
}

function showTable() {
  const all = listed();
  const first = all.slice(0, MOST_TABLE_ROWS);
  const look = {
    shown: tableColumns(),
    beliefs: BELIEFS.filter(([key]) => first.some((row) => key in designs[row])),
    kinds: first.some((row) => !["front", "predicted"].includes(kindOf(row))),
  };
  const [lead, ...rest] = look.shown.map(headerCell);
  const header = element("tr", {}, lead, look.kinds && element("th"), withBeliefs(rest, look.beliefs.map(([, name]) => element("th", {}, name))));
  byId("designs").replaceChildren(element("thead", {}, header), element("tbody", {}, first.map((row) => tableRow(row, look))));
  byId("designs").parentElement.hidden = !all.length;
  for (const input of byId("lists").querySelectorAll("input")) input.parentElement.querySelector("b").textContent = number(listed(input.value).length);
  byId("table-note").textContent = tableNote(all.length);
  byId("download").disabled = !all.length;
  revealChosenRow();
}

/** Scroll the table alone, never the page. */
function revealChosenRow() {
  const box = byId("designs").parentElement;
  const line = box.querySelector(".chosen");
  const header = box.querySelector("thead").offsetHeight;
  if (line && (line.offsetTop < box.scrollTop + header || line.offsetTop + line.offsetHeight > box.scrollTop + box.clientHeight)) {
    box.scrollTop = line.offsetTop - header - ROWS_ABOVE_CHOSEN * line.getBoundingClientRect().height;
  }
}

function addTable() {
  const filled = Object.keys(LISTS).find((list) => rows.some(LISTS[list]) && list !== "predicted") ?? "best";
  const showList = (list) => (byId("lists").querySelector(`input[value=${list}]`).checked = true);
  showList(filled);
  const names = columns.map((column) => column.name);
  keepOneOf("list", Object.keys(LISTS), currentList, showList);
  keepOneOf("sort", names, () => sorting.column.name, (name) => (sorting.column = columns[names.indexOf(name)]));
  keepOneOf("order", ["up", "down"], () => (sorting.direction > 0 ? "up" : "down"), (order) => (sorting.direction = order === "down" ? -1 : 1));
  byId("download").onclick = () => download(`${page.name}-${currentList()}.csv`, csvOf(listed(), tableColumns()));
  byId("lists").onchange = announce;
  onChange(showTable);
}
