// The table as a CSV file, written by the rules of tables/writer.py, which also gives the two patterns.

const FORMULA = new RegExp(`^(?:${page.csv.formula})`);
const NEEDS_QUOTES = new RegExp(page.csv.needsQuotes);

/** A number in the shortest form that reads back exactly; text never as a formula. */
function csvCell(value) {
  if (typeof value === "boolean") return value ? "True" : "False";
  if (typeof value !== "string") return String(value ?? "");
  const plain = value.replaceAll("\0", "\\0");
  const text = FORMULA.test(plain) ? `'${plain}` : plain;
  return NEEDS_QUOTES.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

/** The columns have the names that the run's own tables give them. */
function csvOf(shown, shownColumns) {
  const fields = shownColumns.flatMap((column) => [
    [column.name, (row) => exactValue(column, row)],
    ...(shown.some((row) => column.sd?.[row]) ? [[`${column.name}_sd`, (row) => column.sd[row]]] : []),
  ]);
  if (shown.some((row) => designs[row].chance !== undefined)) fields.push(["p_feasible", (row) => designs[row].chance]);
  for (const [name, key] of [["_trials", "behind"], ["_reliability", "reliability"]]) {
    if (shown.some((row) => key in designs[row])) fields.push([name, (row) => designs[row][key]]);
  }
  fields.push(["_kind", (row) => KINDS[kindOf(row)].name]);
  const lines = [fields.map(([name]) => name), ...shown.map((row) => fields.map(([, valueOf]) => valueOf(row)))];
  return lines.map((cells) => `${cells.map(csvCell).join(",")}\n`).join("");
}

function download(name, text) {
  const href = URL.createObjectURL(new Blob([text], {type: "text/csv;charset=utf-8"}));
  element("a", {href, download: name}).click();
  setTimeout(() => URL.revokeObjectURL(href), 60e3);
}
