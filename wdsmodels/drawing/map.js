// Paints a layer on a canvas.
const { nodes, links } = data;
const FONT = "12px system-ui, sans-serif";
const MOST_LABELS = 60;
const MOST_PIPE_LABELS = 150;
const SHORTEST_LABELLED = { screen: 26, paper: 10 }; // pixels of a pipe. Paper cannot be zoomed
const WHOLE = [0, 0, ...data.size];

const placeOf = (node) => [nodes.places[2 * node], nodes.places[2 * node + 1]];
const paths = links.ids.map((_, link) => [
  ...placeOf(links.ends[2 * link]),
  ...(data.vertices[link] ?? []),
  ...placeOf(links.ends[2 * link + 1]),
]);

function middleOf(link) {
  const [path, at] = [paths[link], 2 * Math.floor((paths[link].length / 2 - 1) / 2)];
  return [(path[at] + path[at + 2]) / 2, (path[at + 1] + path[at + 3]) / 2];
}

// The largest of 1, 2, 5, 10, 20... that is no larger.
function roundBelow(most) {
  const power = 10 ** Math.floor(Math.log10(most));
  return power * ([5, 2].find((step) => step * power <= most) ?? 1);
}

// A view is the place in the middle of a canvas, and its pixels for each unit of place.
function viewOf([left, bottom, right, top], width, height) {
  const zoom = Math.min((width - 40) / (right - left || 1), (height - 64) / (top - bottom || 1));
  return { x: (left + right) / 2, y: (bottom + top) / 2, zoom };
}

function colourOf(layer, value) {
  if (value == null || Number.isNaN(value)) return GREY;
  if (layer.colours) return layer.colours[value];
  const [low, high, gamma] = layer.scale;
  return data.ramp[Math.round(clamp((value - low) / (high - low), 0, 1) ** gamma * (data.ramp.length - 1))];
}

// What shares a colour is drawn together, and the high end of the ramp last.
function coloured(layer) {
  const grouped = (count, colour) => {
    const groups = new Map([GREY, ...data.ramp].map((each) => [each, []]));
    for (let index = 0; index < count; index++) {
      const own = colour(index);
      if (!groups.has(own)) groups.set(own, []);
      groups.get(own).push(index);
    }
    return groups;
  };
  const ofLink = (link) => {
    if (layer.onLinks) return colourOf(layer, layer.values[link]);
    if (!layer.colours) return GREY;
    const [start, end] = [0, 1].map((side) => layer.values[links.ends[2 * link + side]]);
    return start === end ? colourOf(layer, start) : GREY;
  };
  const ofNode = (node) => (layer.values && !layer.onLinks ? colourOf(layer, layer.values[node]) : GREY);
  return { strokes: grouped(paths.length, ofLink), dots: grouped(nodes.ids.length, ofNode) };
}

function stamp(pen, shape, colour, x, y, radius) {
  pen.beginPath();
  for (const [right, up] of data.shapes[shape]) pen.lineTo(x + right * radius, y - up * radius);
  pen.closePath();
  Object.assign(pen, { fillStyle: colour, strokeStyle: INK, lineWidth: 1 }).fill();
  pen.stroke();
}

function blank(canvas, width, height, density) {
  Object.assign(canvas, { width: Math.round(width * density), height: Math.round(height * density) });
  const pen = canvas.getContext("2d");
  pen.scale(density, density);
  return Object.assign(pen, { font: FONT, textBaseline: "middle", textAlign: "center" });
}

// `chosen` has a node or a link, and perhaps stand-ins. Gives the boxes of the labels.
function paint(pen, width, height, layer, view, { chosen = {}, small = false, medium = "screen" } = {}) {
  const { zoom } = view;
  const [left, top] = [width / 2 - view.x * zoom, height / 2 + view.y * zoom];
  const at = (x, y) => [left + x * zoom, top - y * zoom];
  const isSeen = ([x, y]) => x >= 0 && x <= width && y >= 0 && y <= height;
  const seen = nodes.ids.filter((_, node) => isSeen(at(nodes.places[2 * node], nodes.places[2 * node + 1])));
  const line = clamp(Math.sqrt((width * height) / (seen.length + 1)) / 12, 0.7, 3);
  const stroke = (which, strokeStyle, lineWidth, lineCap = "butt") => {
    pen.beginPath();
    for (const link of which) {
      const path = paths[link];
      pen.moveTo(left + path[0] * zoom, top - path[1] * zoom);
      for (let next = 2; next < path.length; next += 2) pen.lineTo(left + path[next] * zoom, top - path[next + 1] * zoom);
    }
    Object.assign(pen, { strokeStyle, lineWidth, lineCap, lineJoin: "bevel" }).stroke();
  };

  const { strokes, dots } = (layer.coloured ??= coloured(layer));
  stroke(layer.area, HALO, 3 * line + 7, "round");
  if (chosen.link != null) [[INK, 11], ["#fff", 7]].forEach(([colour, more]) => stroke([chosen.link], colour, 3 * line + more, "round"));
  for (const [colour, which] of strokes) {
    const share = layer.scale ? Math.max(data.ramp.indexOf(colour), 0) / data.ramp.length : 0;
    stroke(which, colour, line * (1 + 2 * share));
  }
  const side = layer.scale && !layer.onLinks ? 2 + 2.4 * line : 2 * line;
  for (const [colour, which] of dots) {
    pen.fillStyle = colour;
    if (colour === GREY && (line < 2 || small)) continue;
    for (const node of which) {
      const [x, y] = [left + nodes.places[2 * node] * zoom, top - nodes.places[2 * node + 1] * zoom];
      if (side < 5) pen.fillRect(x - side / 2, y - side / 2, side, side); // quicker, and too small to pass for a tank
      else if (isSeen([x, y])) {
        pen.beginPath();
        pen.arc(x, y, side / 2, 0, 2 * Math.PI);
        pen.fill();
      }
    }
  }

  const taken = [];
  const put = (shape, colour, place, radius) => {
    if (!isSeen(place)) return;
    stamp(pen, shape, colour, ...place, radius);
    taken.push([...place, radius, radius]);
  };
  for (const [kind, colour, places] of data.symbols) {
    for (let next = 0; next < places.length; next += 2) put(kind, colour, at(places[next], places[next + 1]), small ? 2.5 : 3 + line);
  }
  const marks = layer.marks.map(([name, kind, x, y]) => ({ name, kind, place: at(x, y) })).filter(({ place }) => isSeen(place));
  const names = [];
  if (chosen.node != null && chosen.link == null) {
    const place = at(...placeOf(chosen.node));
    put("circle", "#ffe14db0", place, 12);
    names.push({ name: nodes.ids[chosen.node], place, reach: 12, framed: true });
  }
  const radius = (marks.length <= MOST_LABELS ? 6 : 4) * (small ? 0.7 : 1);
  for (const { kind, place } of marks) put(...layer.styles[kind], place, radius);
  (chosen.standIns ?? []).forEach((node, rank) => {
    put("circle", "#fff", at(...placeOf(node)), 4.5);
    names.push({ name: `stand-in ${rank + 1}: ${nodes.ids[node]}`, place: at(...placeOf(node)), framed: true });
  });
  if (small) return [];
  names.push(...layer.named.map(([name, x, y]) => ({ name, place: at(x, y), reach: 16, rim: 0, framed: true })));
  const inked = marks.reduce((area, { name }) => area + 16 * (7 * name.length + 6), 0);
  if (marks.length <= MOST_LABELS && inked < 0.2 * width * height) names.push(...marks.filter(({ name }) => name !== names[0]?.name));
  names.push(...pipeNames(layer, chosen, at, isSeen, SHORTEST_LABELLED[medium]));
  taken.push(scaleBar(pen, width, height, zoom));
  if (zoom > 2.5 * viewOf(WHOLE, width, height).zoom) taken.push(locator(pen, width, height, view));
  return label(pen, width, height, names.filter(({ place }) => isSeen(place)), taken);
}

// The IDs of the pipes in the table, in its order, once they are drawn long enough to tell apart.
function pipeNames(layer, chosen, at, isSeen, shortest) {
  const listed = layer.table.rows.filter(([, node, link]) => node == null && link != null).map(([, , link]) => link);
  const hasName = new Set(layer.named.map(([, , , link]) => link));
  const isLong = (link) => {
    const [start, end] = [at(...paths[link]), at(...paths[link].slice(-2))];
    return link === chosen.link || Math.hypot(start[0] - end[0], start[1] - end[1]) >= shortest;
  };
  const wanted = [...new Set([chosen.link, ...layer.area, ...listed])].filter((link) => link != null && !hasName.has(link));
  return wanted
    .filter((link) => isLong(link) && isSeen(at(...middleOf(link))))
    .slice(0, MOST_PIPE_LABELS)
    .map((link) => ({ name: links.ids[link], place: at(...middleOf(link)), reach: 2, rim: 0, framed: link === chosen.link, gaps: [1, 10] }));
}

// Each goes in the nearest place that covers no other and no mark. A box is its middle and its half sizes.
function label(pen, width, height, names, taken) {
  const directions = [[1, -1], [-1, -1], [1, 1], [-1, 1], [1, 0], [-1, 0], [0, -1], [0, 1]];
  const isFree = ([x, y, w, h]) =>
    x >= w && y >= h && x <= width - w && y <= height - h &&
    taken.every((box) => Math.abs(x - box[0]) >= w + box[2] || Math.abs(y - box[1]) >= h + box[3]);
  const placed = [];
  for (const { name, place: [x, y], reach = 6.5, rim = reach - 2, framed, gaps = [1, 10, 22, 36, 52] } of names) {
    const [w, h] = [pen.measureText(name).width / 2 + 3, 8];
    const tried = gaps.flatMap((more) =>
      directions.map(([right, down]) => [x + right * (w + reach + more), y + down * (h + reach + more), w, h]));
    const box = tried.find(isFree);
    if (!box) continue;
    taken.push(box);
    placed.push({ name, box, framed });
    pen.beginPath();
    const [right, down] = [clamp(x, box[0] - w, box[0] + w) - x, clamp(y, box[1] - h, box[1] + h) - y];
    const hidden = rim / Math.hypot(right, down);
    pen.moveTo(x + hidden * right, y + hidden * down);
    pen.lineTo(x + right, y + down);
    Object.assign(pen, { strokeStyle: INK, lineWidth: 0.8 }).stroke();
  }
  for (const { name, box: [x, y, w, h], framed } of placed) {
    Object.assign(pen, { fillStyle: "#ffffffe0" }).fillRect(x - w, y - h, 2 * w, 2 * h);
    if (framed) Object.assign(pen, { strokeStyle: INK, lineWidth: 0.8 }).strokeRect(x - w, y - h, 2 * w, 2 * h);
    Object.assign(pen, { fillStyle: INK }).fillText(name, x, y + 0.5);
  }
  return placed;
}

function scaleBar(pen, width, height, zoom) {
  const [perPlace, unit, roughly] = data.scale ?? [];
  const length = data.scale && roundBelow((Math.min(width / 4, 160) / zoom) * perPlace);
  const words = data.scale ? `${roughly}${rounded(length)} ${unit}` : data.unscaled;
  const bar = data.scale ? (length / perPlace) * zoom : 0;
  const room = Math.max(bar, pen.measureText(words).width);
  Object.assign(pen, { fillStyle: "#ffffffd0" }).fillRect(4, height - 28, room + 12, 24);
  Object.assign(pen, { fillStyle: INK }).fillRect(10 + (room - bar) / 2, height - 10, bar, 3);
  pen.fillText(words, 10 + room / 2, height - 18);
  return [10 + room / 2, height - 16, room / 2 + 6, 12];
}

// The whole network in a corner, with a frame round what the map shows.
let thumbnail;
function locator(pen, width, height, view) {
  const side = Math.min(120, width / 4.5);
  const whole = viewOf(WHOLE, 400, 400);
  if (!thumbnail) {
    const own = blank((thumbnail = document.createElement("canvas")), 400, 400, 1);
    Object.assign(own, { fillStyle: "#fff" }).fillRect(0, 0, 400, 400);
    paint(own, 400, 400, { marks: [], area: [] }, whole, { small: true });
  }
  const [left, top, zoom] = [width - side - 4, height - side - 4, (whole.zoom * side) / 400];
  const [w, h] = [width, height].map((each) => Math.max((each / view.zoom) * zoom, 4));
  pen.drawImage(thumbnail, left, top, side, side);
  Object.assign(pen, { strokeStyle: GREY, lineWidth: 1 }).strokeRect(left, top, side, side);
  const [x, y] = [left + side / 2 + (view.x - whole.x) * zoom, top + side / 2 - (view.y - whole.y) * zoom];
  Object.assign(pen, { strokeStyle: INK, lineWidth: 1.5 }).strokeRect(x - w / 2, y - h / 2, w, h);
  return [left + side / 2, top + side / 2, side / 2, side / 2];
}

function legendOf(layer) {
  const entry = (width, draw, before, after) => {
    const [span, swatch] = ["span", "canvas"].map((tag) => document.createElement(tag));
    draw(blank(swatch, width, 16, 3));
    span.append(before, swatch, after);
    return span;
  };
  const symbol = (words, shape, colour) => entry(18, (pen) => stamp(pen, shape, colour, 8, 8, 5.5), "", words);
  const band = (colours) => (pen) =>
    colours.forEach((fillStyle, step) => Object.assign(pen, { fillStyle }).fillRect(3 * step, 3, 3.5, 10));
  const entries = [
    ...Object.entries(layer.styles).map(([kind, style]) => symbol(kind, ...style)),
    ...data.symbols.map(([kind, colour]) => symbol(kind, kind, colour)),
  ];
  if (layer.area.length) entries.push(entry(18, band(Array(6).fill(HALO)), "", layer.areaName));
  if (layer.scale) {
    const [low, high] = ["≤ ", "≥ "].map((sign, end) => (layer.beyond[end] ? sign : "") + rounded(layer.scale[end]));
    entries.push(entry(72, band(data.ramp), `${layer.name}: ${low}`, high));
  }
  if (layer.colours) entries.push(entry(18, band(layer.colours.slice(1, 4).flatMap((each) => [each, each])), "", `a colour for each ${layer.name}`));
  return entries;
}
