// Puts the parts to work, and keeps a running job's page current.

const RELOAD_SECONDS = 60;
const IDLE_SECONDS = 20;
const LIVE_HOURS = 24; // a page that is older is a copy, or its job has died

function reloadWhenIdle() {
  let touched = 0;
  for (const kind of ["pointermove", "keydown", "wheel"]) addEventListener(kind, () => (touched = Date.now()), {passive: true});
  setInterval(() => {
    const recent = Date.now() - 1000 * page.made < 3600e3 * LIVE_HOURS;
    if (recent && Date.now() - touched > 1000 * IDLE_SECONDS) location.reload();
  }, 1000 * RELOAD_SECONDS);
}

if (designs.length) {
  for (const place of document.querySelectorAll(".plot.fixed")) addFixedPlot(place);
  const parts = {filters: addFilters, scatter: addScatter, parallel: addParallelCoordinates, designs: addTable, card: addCard, "effect-plots": addEffects, outcomes: addOutcomes};
  for (const [id, add] of Object.entries(parts)) if (byId(id)) add(byId(id));
  followLink();
}
if (page.live) reloadWhenIdle();
