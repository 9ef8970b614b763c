// The map that is explored, the table beside it, the maps side by side, and the sheets that are printed.
const canvas = element("map");
const view = { x: 0, y: 0, zoom: 1 };
const size = () => [canvas.clientWidth, canvas.clientHeight];
const wholeZoom = () => viewOf(WHOLE, ...size()).zoom;
let layer, frame, labels, lastWholeZoom;
let screenSize = size(); // of the map, which has none while it is printed
let chosen = {};

function draw() {
  frame = null;
  if (canvas.clientWidth) labels = paint(blank(canvas, ...size(), devicePixelRatio), ...size(), layer, view, { chosen });
}

function redraw() {
  frame ??= requestAnimationFrame(draw);
}

function fit(corners = WHOLE) {
  Object.assign(view, viewOf(corners, ...size()));
  lastWholeZoom = canvas.clientWidth && wholeZoom();
  redraw();
}

// A phone that is turned keeps the same part of the network in view.
function resized() {
  if (!canvas.clientWidth) return;
  if (lastWholeZoom) view.zoom *= wholeZoom() / lastWholeZoom;
  lastWholeZoom = wholeZoom();
  screenSize = size();
  redraw();
}

function zoomAbout([x, y], factor) {
  factor = clamp(view.zoom * factor, wholeZoom() / 2, wholeZoom() * 2000) / view.zoom;
  Object.assign(view, { x: x + (view.x - x) / factor, y: y + (view.y - y) / factor, zoom: view.zoom * factor });
  redraw();
}

// The map and what it says of the choice, which on a phone may be a screen away from the row that was tapped.
function reveal() {
  element("stage").scrollIntoView({ block: "nearest" });
}

function openLayer(index) {
  showLayer(index);
  reveal();
}

// The table

const rowsOf = ({ table }) => table.rows.map(([cells, node, link, remark, standIns]) => ({ cells, node, link, remark, standIns }));
const rowAt = ({ node, link }) =>
  rowsOf(layer).findIndex((row) => (link != null ? row.link === link : node != null && row.node === node && row.link == null));
const tableRows = () => [...element("rows").querySelectorAll("tbody tr")];

function tableOf(shown) {
  const { headings, left } = shown.table;
  const line = (tag, cells) =>
    make("tr", {}, ...cells.map((textContent, column) => make(tag, { textContent, className: column < left ? "left" : "right" })));
  return make("table", {}, make("thead", {}, line("th", headings)), make("tbody", {}, ...rowsOf(shown).map(({ cells }) => line("td", cells))));
}

function showTable() {
  element("rows").replaceChildren(Object.assign(tableOf(layer), { role: "grid", ariaLabel: layer.title }));
  element("note").textContent = layer.table.note;
  element("side").parentNode.classList.toggle("alone", !layer.table.rows.length);
  const [rows, lines] = [rowsOf(layer), tableRows()];
  lines.forEach((line, index) => {
    line.tabIndex = index ? -1 : 0;
    const opened = layer.opens?.[index];
    line.onclick = () => {
      if (opened) return openLayer(opened);
      goTo(rows[index]);
      reveal();
    };
    line.onkeydown = (event) => {
      const next = { ArrowDown: index + 1, ArrowUp: index - 1, Home: 0, End: lines.length - 1, Enter: index, " ": index }[event.key];
      if (!lines[next]) return;
      event.preventDefault();
      if (opened && ["Enter", " "].includes(event.key)) return openLayer(opened);
      lines[next].focus();
      goTo(rows[next]);
    };
  });
}

function describe({ node, link }) {
  const onLinks = link != null;
  if (!onLinks && node == null) return [];
  const id = onLinks ? links.ids[link] : nodes.ids[node];
  const mark = onLinks ? null : layer.marks.find(([name]) => name === id);
  const value = layer.onLinks === onLinks ? layer.values[link ?? node] : null;
  const kind = mark?.[1] ?? (onLinks ? data.linkKinds[links.kinds[link]] : data.nodeKinds[nodes.kinds[node]]);
  return [`${kind} ${id}`, ...(value == null || Number.isNaN(value) ? [] : [`${layer.name}: ${rounded(value, 4)}`])];
}

function showChoice() {
  element("chosen").textContent = [describe(chosen).join("; "), chosen.remark].filter(Boolean).join("\n");
}

function choose(thing) {
  const [index, lines, box] = [rowAt(thing), tableRows(), element("rows")];
  chosen = thing.cells ? thing : (rowsOf(layer)[index] ?? thing);
  lines.forEach((line, each) => Object.assign(line, { ariaSelected: each === index, tabIndex: each === Math.max(index, 0) ? 0 : -1 }));
  showChoice();
  const line = lines[index];
  if (line && (line.offsetTop < box.scrollTop + 60 || line.offsetTop + line.offsetHeight > box.scrollTop + box.clientHeight)) {
    box.scrollTop = line.offsetTop - box.clientHeight / 2;
  }
  listeners.choice.forEach((listener) => listener(chosen));
  redraw();
}

// Near enough to tell it from its neighbours, and far enough to see its stand-ins.
function goTo(thing) {
  choose(thing);
  const [x, y] = chosen.link != null ? middleOf(chosen.link) : placeOf(chosen.node);
  const away = ([right, up]) => Math.max(Math.abs(right - x), Math.abs(up - y));
  const around = nodes.ids.map((_, node) => away(placeOf(node))).sort((one, other) => one - other);
  const reach = Math.max(around[Math.min(40, around.length - 1)], ...(chosen.standIns ?? []).map((node) => 1.3 * away(placeOf(node))), 20);
  Object.assign(view, { x, y, zoom: Math.max(Math.min(...size()) / 2 / reach, wholeZoom()) });
}

// The sheet is in the page, which may reach a crew with no other file.
function showSheetLink() {
  const link = Object.assign(element("field-sheet"), { hidden: !layer.sheet });
  if (layer.sheet) link.href = layer.sheet;
}

function showLayer(index) {
  const before = layer;
  layer = data.layers[(element("layer").selectedIndex = index)];
  listeners.layer.forEach((listener) => listener(index));
  element("caption").textContent = layer.caption;
  element("legend").replaceChildren(...legendOf(layer));
  showSheetLink();
  showTable();
  choose({});
  history.replaceState({ layer: index }, ""); // for the way back from another page
  if (!before || before.closeUp || layer.closeUp) fit(layer.closeUp ?? WHOLE);
}

// The pointer and the keys

function distanceToPath(path, x, y) {
  let least = Infinity;
  for (let at = 0; at < path.length - 2; at += 2) {
    const [dx, dy, px, py] = [path[at + 2] - path[at], path[at + 3] - path[at + 1], x - path[at], y - path[at + 1]];
    const along = clamp((px * dx + py * dy) / (dx * dx + dy * dy || 1), 0, 1);
    least = Math.min(least, Math.hypot(px - along * dx, py - along * dy));
  }
  return least;
}

function nearest(things, distance, pixels) {
  let [best, least] = [null, pixels / view.zoom];
  for (const thing of things) {
    const own = distance(thing);
    if (own < least) [best, least] = [thing, own];
  }
  return best;
}

function thingAt([x, y], reach) {
  const toNode = (node) => Math.hypot(nodes.places[2 * node] - x, nodes.places[2 * node + 1] - y);
  const mark = nearest(layer.marks, (each) => Math.hypot(each[2] - x, each[3] - y), reach + 2);
  const marked = mark ? nodes.ids.indexOf(mark[0]) : -1;
  const node = marked >= 0 ? marked : nearest(nodes.ids.keys(), toNode, layer.onLinks ? 2 : reach);
  return node != null ? { node } : { link: nearest(paths.keys(), (link) => distanceToPath(paths[link], x, y), reach) };
}

const under = ({ offsetX, offsetY }) => [
  view.x + (offsetX - canvas.clientWidth / 2) / view.zoom,
  view.y - (offsetY - canvas.clientHeight / 2) / view.zoom,
];
const fingers = new Map();
let travelled = 0;

function hover(event) {
  const thing = event ? thingAt(under(event), 7) : {};
  const [lines, index] = [describe(thing), rowAt(thing)];
  const tip = Object.assign(element("tip"), { hidden: !lines.length, textContent: lines.join("\n") });
  tableRows().forEach((line, each) => line.classList.toggle("near", each === index));
  if (!event) return;
  tip.style.left = `${Math.max(Math.min(event.offsetX + 14, canvas.clientWidth - tip.offsetWidth), 0)}px`;
  tip.style.top = `${Math.min(event.offsetY + 14, canvas.clientHeight - tip.offsetHeight)}px`;
}

canvas.onpointerdown = (event) => {
  fingers.set(event.pointerId, [event.offsetX, event.offsetY]);
  travelled = fingers.size > 1 ? Infinity : 0;
  canvas.setPointerCapture(event.pointerId);
};
canvas.onpointermove = (event) => {
  const [from, to] = [fingers.get(event.pointerId), [event.offsetX, event.offsetY]];
  hover(from ? null : event);
  if (!from) return;
  const other = [...fingers.values()].find((each) => each !== from);
  const apart = ([x, y], [right, down]) => Math.hypot(x - right, y - down);
  fingers.set(event.pointerId, to);
  travelled += apart(from, to);
  if (event.pointerType === "touch" && !other) return; // one finger scrolls the page
  view.x -= (to[0] - from[0]) / fingers.size / view.zoom;
  view.y += (to[1] - from[1]) / fingers.size / view.zoom;
  const middle = other && under({ offsetX: (to[0] + other[0]) / 2, offsetY: (to[1] + other[1]) / 2 });
  if (middle) zoomAbout(middle, apart(to, other) / (apart(from, other) || 1));
  redraw();
};
canvas.onpointerup = (event) => {
  if (!fingers.delete(event.pointerId) || travelled >= 5) return;
  choose(thingAt(under(event), event.pointerType === "touch" ? 16 : 7));
  if (element("chosen").textContent) reveal();
};
canvas.addEventListener("touchmove", (event) => event.touches.length > 1 && event.preventDefault(), { passive: false });
canvas.onpointercancel = ({ pointerId }) => fingers.delete(pointerId);
canvas.onpointerleave = () => hover(null);
canvas.addEventListener("wheel", (event) => {
  event.preventDefault();
  // A trackpad sends many small steps for one notch of a wheel, and smaller ones still, with Ctrl, for a pinch.
  const notches = event.deltaY / (event.ctrlKey ? 25 : [100, 3, 1][event.deltaMode]);
  zoomAbout(under(event), 1.25 ** -clamp(notches, -1, 1));
}, { passive: false });
canvas.onkeydown = (event) => {
  const step = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] }[event.key];
  const button = { "+": "zoom-in", "=": "zoom-in", "-": "zoom-out", 0: "fit" }[event.key];
  if (event.ctrlKey || event.metaKey || event.altKey || !(step || button)) return;
  event.preventDefault();
  if (button) return element(button).click();
  view.x += (60 * step[0]) / view.zoom;
  view.y += (60 * step[1]) / view.zoom;
  redraw();
};

// The search. An ID that is not there leaves the map as it was, whatever IDs its first letters were.
let viewBeforeSearch;

function matches(wanted) {
  const indexIn = ({ ids }) => (ids.includes(wanted) ? ids.indexOf(wanted) : ids.findIndex((id) => id.toLowerCase() === wanted.toLowerCase()));
  const [node, link] = [nodes, links].map(indexIn);
  return [...(node < 0 ? [] : [{ node }]), ...(link < 0 ? [] : [{ link }])];
}

// A node and a link may share an ID. The node comes first, and a button leads to the other.
function find(which = 0) {
  const wanted = element("find").value.trim();
  const found = matches(wanted);
  viewBeforeSearch ??= { ...view };
  element("found").replaceChildren();
  if (!found.length) {
    choose({});
    Object.assign(view, viewBeforeSearch);
    return wanted && element("found").append(`No node or link is called ${wanted}.`);
  }
  goTo(found[which]);
  const other = found[1 - which];
  if (other) element("found").append(make("button", { onclick: () => find(1 - which) }, `Go to ${describe(other)[0]}`));
}
element("find").oninput = () => find();
element("find").onblur = () => (viewBeforeSearch = null);
element("find").onkeydown = ({ key }) => {
  if (key === "Enter") find(); // a handler that returned false would swallow the key
};
element("zoom-in").onclick = () => zoomAbout([view.x, view.y], 1.6);
element("zoom-out").onclick = () => zoomAbout([view.x, view.y], 1 / 1.6);
element("fit").onclick = () => fit();
element("layer").append(...data.layers.map((each) => new Option(each.title)));
element("layer").onchange = ({ target }) => showLayer(target.selectedIndex);

// Side by side, and in print

function showCards() {
  const kindOf = ({ title }) => data.layers.findIndex((each) => each.title.split(/[ :]/)[0] === title.split(/[ :]/)[0]);
  const shown = data.layers.filter((each) => each.card).sort((one, other) => kindOf(one) - kindOf(other) || one.marks.length - other.marks.length);
  const painter = new ResizeObserver((entries) => {
    for (const { target, contentRect: { width, height } } of entries.filter(({ contentRect }) => contentRect.width)) {
      paint(blank(target, width, height, devicePixelRatio), width, height, target.layer, viewOf(WHOLE, width, height), { small: true });
    }
  });
  element("overview").hidden = shown.length < 2;
  for (const each of shown.length < 2 ? [] : shown) {
    const [index, picture] = [data.layers.indexOf(each), make("canvas", { layer: each })];
    const card = make("button", {}, make("strong", {}, each.title), make("span", {}, each.caption), picture);
    card.onclick = () => openLayer(index);
    listeners.layer.push((current) => (card.ariaPressed = current === index));
    element("cards").append(card);
    painter.observe(picture);
  }
}

function sheetOf(shown) {
  const [width, height] = [760, clamp((760 * data.size[1]) / (data.size[0] || 1), 300, 520)];
  const pictureOf = (part) => {
    const picture = make("canvas");
    paint(blank(picture, width, height, 2.5), width, height, shown, part, { medium: "paper" });
    return picture;
  };
  const pictures = [pictureOf(viewOf(shown.closeUp ?? WHOLE, width, height))];
  const [across, down] = screenSize;
  if (shown === layer && view.zoom > 1.2 * viewOf(shown.closeUp ?? WHOLE, across, down).zoom) {
    pictures.push(make("h3", {}, "As on the screen"), pictureOf({ ...view, zoom: view.zoom * Math.min(width / across, height / down) }));
  }
  const when = shown.frames ? `At ${element("stamp").textContent}.` : "";
  const table = shown.table.rows.length && !shown.frames ? [tableOf(shown), make("p", { className: "note" }, shown.table.note)] : [];
  const legend = make("div", { className: "legend" }, ...legendOf(shown));
  return make("section", { className: table.length ? "sheet" : "sheet short" }, make("h2", {}, shown.title), make("p", {}, `${shown.caption} ${when}`), ...pictures, legend, ...table);
}

window.onbeforeprint = () => element("sheets").replaceChildren(...data.layers.filter((each) => each.headline || each === layer).map(sheetOf));
new ResizeObserver(resized).observe(canvas);
window.addEventListener("DOMContentLoaded", () => {
  showCards();
  showLayer(data.layers[history.state?.layer] ? history.state.layer : 0);
});
