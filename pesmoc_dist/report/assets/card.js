// The chosen design, whole: its values, its margins, its trials and their folders.

const VERDICTS = {
  front: "On the front",
  doubtful: "On the front, but may not be feasible",
  best: "Best in your ranges",
  feasible: "Feasible, but another design beats it",
  unsure: "Not known to be feasible",
  infeasible: "Breaks a limit",
  partial: "Not every output is measured",
  outside: "Outside the bounds or requirements",
  failed: "Failed",
  stand_in: "Has a stand-in value",
  predicted: "Not simulated yet",
};
const SURE = 0.999; // a chance of being feasible that needs no remark
const AT_BOUND = 0.01; // share of a parameter's range

function marginText(column, value) {
  const {limit, margin} = marginOf(column, value);
  const limits = Object.entries(column.limits).map(([side, end]) => `${side === "max" ? "≤" : "≥"} ${number(end)}`);
  if (column.noMargin) return limits.join(", "); // the limit applies to another value than this one
  if (limit && value / limit > 2) return `${limits.join(", ")}: ${margin < 0 ? "broken, at " : ""}${number(value / limit, 2)} times the limit`;
  const size = limit ? percent(Math.abs(margin / limit)) : number(Math.abs(margin), 3);
  return `${limits.join(", ")}: ${margin < 0 ? `broken by ${size}` : margin ? `${size} to spare` : "at the limit"}`;
}

function boundText(column, value) {
  const share = shareOf(column, value, column.bounds);
  const side = share < 0.5 ? "lower" : "upper";
  if (share < -1e-9 || share > 1 + 1e-9) return `beyond its ${side} bound`;
  return Math.min(share, 1 - share) <= AT_BOUND ? `at its ${side} bound` : "";
}

function valueLine(column, row) {
  const value = column.values[row];
  const text = value === null ? column.missing : withUnit(valueText(column, row) + doubtText(column, row), column);
  const remarks = value === null ? [] : [column.over, column.limits && marginText(column, value), column.bounds && boundText(column, value)];
  const remark = remarks.filter(Boolean).join("; ");
  return element(
    "div",
    {className: breaksLimit(column, row) ? "broken" : value === null ? "missing" : ""},
    element("dt", {}, column.name),
    element("dd", {}, text),
    remark && element("dd", {className: "note"}, remark),
  );
}

const pairLine = ([name, text]) => element("div", {}, element("dt", {}, name), element("dd", {}, text));
const group = (title, lines) => (lines.length ? [element("h3", {}, title), element("dl", {}, lines)] : []);

const pairsText = (pairs) => pairs.map((pair) => pair.join("\u00a0=\u00a0")).join(", ");

function trialLine({id, task, status, attempt, time, folder, error, case: name, verify, given = [], read = []}) {
  const summary = [task ?? "earlier data", verify && "to verify", status !== "done" && status, attempt && `attempt ${attempt}`, time].filter(Boolean).join(", ");
  return element(
    "li",
    {},
    element("b", {}, String(id)),
    ` ${summary}`,
    (name || given.length) && element("div", {className: "case"}, [name, pairsText(given)].filter(Boolean).join("; ")),
    read.length && element("div", {className: "note"}, pairsText(read)),
    folder && element("a", {href: `trials/${id}/`, target: "_blank"}, `${page.folder}/trials/${id}/`),
    error && element("div", {className: "error"}, error),
  );
}

/** In full precision, as JSON, which a config's `start` accepts as it is. */
function exactParameters(row) {
  const lines = parameters.map((column) => `  ${JSON.stringify(column.name)}: ${JSON.stringify(exactValue(column, row))}`);
  return `{\n${lines.join(",\n")}\n}`;
}

function stepButton(row, step, text, ariaLabel) {
  const order = listed();
  const place = order.indexOf(row);
  const target = place < 0 ? order.at(step > 0 ? 0 : -1) : order[place + step];
  return element("button", {ariaLabel, title: ariaLabel, disabled: target === undefined, onclick: () => choose(target)}, text);
}

/** An estimate may meet every limit, and the design still not: in too few of its parts, or in one case. */
function verdictOf(row) {
  const {kind, behind, reliability} = designs[row];
  if (kind !== "infeasible" || !behind) return VERDICTS[kindOf(row)];
  return reliability < page.reliability ? "Too many of its parts break a limit" : "Breaks a limit, by the best estimate";
}

function cardOf(row) {
  const {chance, reliability, behind, unlisted, verified = [], notes = [], more = [], curves = [], pictures = [], trials} = designs[row];
  const lines = (wanted) => columns.filter((column) => column !== trialColumn && wanted(column)).map((column) => valueLine(column, row));
  const remarks = [
    !selection.inRanges[row] && "It lies outside your ranges.",
    chance < SURE && `The model gives it a chance of ${percent(chance)} to be feasible.`,
    reliability !== undefined && `The model expects ${goodParts(reliability)} of the built parts to be good; ${sharpPercent(page.reliability)} must be.`,
    behind && `These are best estimates, with ${counted(behind, "trial")} of this design. A ± spans two standard deviations.`,
    designs[row].kind === "predicted" && "The ± spans two standard deviations. Simulate it with pesmoc try before you rely on it.",
    ...notes,
  ];
  const steps = [stepButton(row, -1, "‹", "The design above it in the table"), stepButton(row, 1, "›", "The design below it in the table")];
  return [
    element("div", {className: "title"}, element("h2", {}, nameOf(row)), steps),
    element("p", {className: `kind ${kindOf(row)}`}, verdictOf(row)),
    ...verified.map((verdict) => element("p", {className: "verified"}, verdict)),
    ...remarks.filter(Boolean).map((remark) => element("p", {className: "note"}, remark)),
    element("div", {className: "groups"}, [
      group("Objectives", lines((column) => column.goal)),
      group("Limits", lines((column) => column.limits && !column.goal)),
      curves.length ? [element("h3", {}, curves.length > 1 ? "Curves" : "Curve"), ...curves.map(curveFigure)] : [],
      pictures.length ? [element("h3", {}, pictures.length > 1 ? "Pictures" : "Picture"), ...pictures.map(pictureFigure)] : [],
      group("Parameters", lines((column) => column.parameter)),
      group("Other values", [...lines((column) => !column.goal && !column.limits && !column.parameter), ...more.map(pairLine)]),
      trials.length ? [element("h3", {}, trials.length > 1 ? "Trials" : "Trial"), element("ul", {}, trials.map(trialLine), unlisted && element("li", {className: "note"}, `and ${number(unlisted)} more, in evaluations.csv`))] : [],
    ].filter((parts) => parts.length).map((parts) => element("div", {}, parts))),
    element("details", {}, element("summary", {}, "Exact parameters, to copy"), element("pre", {}, exactParameters(row))),
  ];
}

function addCard(card) {
  onChange(() => {
    const open = card.querySelector("details")?.open;
    const focused = card.contains(document.activeElement) && document.activeElement.ariaLabel;
    card.replaceChildren(...cardOf(selection.chosen));
    card.querySelector("details").open = open;
    [...card.querySelectorAll("button")].find((button) => button.ariaLabel === focused)?.focus();
  });
}
