// Which design the pointer is on. Among marks that overlap, Plotly takes the smallest, though it lies underneath.

const REACH = 12; // pixels by which the pointer may miss a mark
const SLIP = 6; // pixels that it may move during a click; more is a drag

/** The distance from the origin to the line between two places. */
function toLine([x, y], [x2, y2]) {
  const [across, down] = [x2 - x, y2 - y];
  const share = clamp(-(x * across + y * down) / (across ** 2 + down ** 2));
  return Math.hypot(x + share * across, y + share * down);
}

/** How far the pointer, at (x, y) in the plot's area, is outside each mark of a trace, or its stretch of line. */
function markGaps(trace, {xaxis, yaxis}, x, y) {
  const inView = (axis, at) => at > -1 && at < axis._length + 1;
  const places = trace.x.map((_, index) => {
    const [across, down] = [xaxis.d2p(trace.x[index]), yaxis.d2p(trace.y[index])];
    return inView(xaxis, across) && inView(yaxis, down) && [across - x, down - y];
  });
  const radius = (trace.marker.size + (trace.marker.line?.width ?? 0)) / 2;
  return places.map((at, index) => {
    if (!at) return Infinity;
    const joined = trace.line ? [places[index - 1], places[index + 1]].filter(Boolean) : [];
    const halves = joined.map((next) => toLine(at, [(at[0] + next[0]) / 2, (at[1] + next[1]) / 2]) - trace.line.width / 2);
    return Math.min(Math.hypot(...at) - radius, ...halves);
  });
}

/** The same for bars that lie across. */
function barGaps(trace, {xaxis, yaxis}, x, y) {
  return trace.base.map((base, index) => {
    const [top, bottom] = [-0.5, 0.5].map((side) => yaxis.d2p(trace.y[index] + side * trace.width)).sort((a, b) => a - b);
    return Math.max(xaxis.d2p(base) - x, x - xaxis.d2p(base + trace.x[index]), top - y, y - bottom);
  });
}

/** Of the uppermost trace with a mark under the pointer, the nearest mark; else the nearest within reach; else null. */
function markAt(place, event) {
  const {left, top} = event.target.getBoundingClientRect();
  let found = null;
  for (const [curveNumber, trace] of [...place.data.entries()].reverse()) {
    if (!trace.customdata || trace.hoverinfo === "skip" || trace.visible === "legendonly") continue;
    const gaps = (trace.type === "bar" ? barGaps : markGaps)(trace, place._fullLayout, event.clientX - left, event.clientY - top);
    const gap = Math.min(...gaps);
    const pointNumber = gaps.lastIndexOf(gap);
    if (gap < (found?.gap ?? REACH)) found = {gap, curveNumber, pointNumber, row: trace.customdata[pointNumber]};
    if (gap <= 0) break;
  }
  return found;
}

/** Pointing at a mark labels the same design that a click on it chooses. */
function followPointer(place) {
  const markOf = (event) => event.target.classList.contains("nsewdrag") && markAt(place, event);
  place.addEventListener("mousemove", (move) => {
    const mark = !move.buttons && markOf(move);
    if (!mark) return;
    move.stopPropagation(); // before Plotly makes its own pick
    Plotly.Fx.hover(place, [{curveNumber: mark.curveNumber, pointNumber: mark.pointNumber}]);
  }, {capture: true});
  place.onpointerdown = (down) => {
    const row = down.button === 0 && markOf(down)?.row;
    onpointerup = (up) => {
      onpointerup = null;
      if (Number.isInteger(row) && Math.hypot(up.clientX - down.clientX, up.clientY - down.clientY) <= SLIP) choose(row);
    };
  };
}
