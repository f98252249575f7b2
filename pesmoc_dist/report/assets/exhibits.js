// The curves and pictures on a design's card. The card is made anew at every drag, so curves are plain SVG.

function curveFigure({caption, points, targets}) {
  const all = [points, ...targets.map((name) => page.targets[name])];
  const [across, up] = [0, 1].map((axis) => all.flatMap((each) => each[axis])).map((values) => [Math.min(...values), Math.max(...values)]);
  const share = (value, [low, high]) => (high > low ? (100 * (value - low)) / (high - low) : 50);
  const places = ([xs, ys]) => xs.map((x, index) => `${share(x, across)},${100 - share(ys[index], up)}`);
  const plot = byId("curve").content.firstElementChild.cloneNode(true);
  plot.querySelector(".own").setAttribute("d", `M${places(points).join("L")}h0`);
  plot.querySelector(".target").setAttribute("d", all.slice(1).flatMap(places).map((place) => `M${place}h0`).join(""));
  const ends = (className, values) => element("div", {className}, values.map((value) => element("span", {}, number(value, 4))));
  const legend = [element("b", {className: "own"}, `— ${caption}`), targets.map((name) => element("b", {className: "target"}, ` • ${name}`))];
  return element("figure", {className: "curve"}, element("figcaption", {}, ...legend), ends("up", up.reverse()), plot, ends("across", across));
}

function pictureFigure({caption, source}) {
  const picture = element("img", {src: source, alt: caption, title: "Click to enlarge"});
  picture.onclick = () => {
    const dialog = element("dialog", {onclick: () => dialog.close(), onclose: () => dialog.remove()}, element("img", {src: source, alt: caption}));
    document.body.append(dialog);
    dialog.showModal();
  };
  return element("figure", {}, element("figcaption", {}, caption), picture);
}
