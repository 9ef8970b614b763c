// The charts of charts.py. One may follow the map that is shown, or be of the sensor that is chosen.
(() => {
  const [HEIGHT, TOP, FOOT, LETTER, GRID_COLOUR] = [210, 10, 40, 7, "#e3e7eb"];
  let shownLayer, clips = 0;

  function addLine(parent, line, points, marks) {
    const stroke = { stroke: line.colour, "stroke-width": line.width, "stroke-dasharray": line.dashes };
    add(parent, "path", { d: through(points), fill: "none", ...stroke });
    add(parent, "path", { d: marks.map((mark) => through([mark]) + line.marker).join(""), fill: line.colour });
  }

  function keyOf({ lines, bands }) {
    const entry = (label, draw) => {
      const span = make("span");
      draw(add(span, "svg", { viewBox: "0 0 26 12", "aria-hidden": true }));
      span.append(label);
      return label ? [span] : [];
    };
    const ofLine = (line) => (svg) => addLine(svg, line, line.points.length ? [[0, 6], [26, 6]] : [], line.marker ? [[13, 6]] : []);
    const ofBand = (band) => (svg) => add(svg, "rect", { width: 26, height: 12, fill: band.colour });
    return [...lines.flatMap((each) => entry(each.label, ofLine(each))), ...bands.flatMap((each) => entry(each.label, ofBand(each)))];
  }

  // A tick whose words would run into the last one's keeps only its line.
  function addAxes(svg, { across, up, grid }, x, y) {
    let free = -Infinity;
    for (const [place, words] of across.ticks) {
      add(svg, "line", { x1: x(place), x2: x(place), y1: y(0), y2: y(grid), stroke: GRID_COLOUR });
      const half = (LETTER * words.length) / 2;
      if (x(place) - half < free) continue;
      free = x(place) + half + 4;
      add(svg, "text", { class: "across", x: x(place), y: y(0) + 16, "text-anchor": "middle" }, words);
    }
    free = Infinity;
    for (const [place, words] of up.ticks) {
      add(svg, "line", { x1: x(0), x2: x(grid), y1: y(place), y2: y(place), stroke: GRID_COLOUR });
      if (y(place) > free) continue;
      free = y(place) - 14;
      add(svg, "text", { x: x(0) - 6, y: y(place) + 4, "text-anchor": "end" }, words);
    }
    add(svg, "path", { d: `M${x(0)} ${y(grid)}V${y(0)}H${x(grid)}`, fill: "none", stroke: GREY });
    add(svg, "text", { x: x(grid / 2), y: HEIGHT - 5, "text-anchor": "middle" }, across.name);
  }

  function follow(svg, chart, x, width) {
    const [, place, words] = chart.maps.find(([index]) => index === shownLayer) ?? [];
    svg.style.cursor = "pointer";
    svg.onclick = ({ clientX }) => {
      const away = chart.maps.map(([, at]) => Math.abs(x(at) - clientX + svg.getBoundingClientRect().left));
      showLayer(chart.maps[away.indexOf(Math.min(...away))][0]);
    };
    if (place == null) return;
    const side = x(place) > width / 2 ? -1 : 1;
    add(svg, "line", { x1: x(place), x2: x(place), y1: 0, y2: HEIGHT - FOOT, stroke: "#d55e00", "stroke-width": 2 });
    add(svg, "text", { class: "shown", x: x(place) + 6 * side, y: 12, "text-anchor": side < 0 ? "end" : "start" }, `on the map: ${words}`);
  }

  function drawChart(section, chart) {
    const [title, name] = [make("h3", {}, chart.title || chart.words), make("p", { className: "note" }, chart.up.name)];
    section.replaceChildren(title, name);
    const svg = add(section, "svg", { role: "img", "aria-label": chart.words });
    section.append(make("div", { className: "legend" }, ...keyOf(chart)));
    const width = cleared(svg, HEIGHT, 0.5);
    const [left, top] = [12 + LETTER * Math.max(1, ...chart.up.ticks.map(([, words]) => words.length)), TOP + 10 * !!chart.maps.length];
    const x = (place) => left + (place / chart.grid) * (width - left - 18);
    const y = (place) => HEIGHT - FOOT - (place / chart.grid) * (HEIGHT - FOOT - top);
    const placed = (points) => points.map((point) => point && [x(point[0]), y(point[1])]);
    addAxes(svg, chart, x, y);
    const frame = { x: left - 4, y: top - 4, width: x(chart.grid) - left + 8, height: y(0) - top + 8 };
    add(add(svg, "clipPath", { id: `frame-${++clips}` }), "rect", frame);
    const inside = add(svg, "g", { "clip-path": `url(#frame-${clips})` });
    for (const band of chart.bands) add(inside, "path", { d: band.outlines.map((each) => through(placed(each))).join(""), fill: band.colour });
    for (const line of chart.lines) addLine(inside, line, placed(line.points), placed(line.marks));
    if (chart.maps.length) follow(svg, chart, x, width);
  }

  const isOfSensor = (chart) => chart.node != null || chart.link != null;
  const sectionIn = (id) => element(id).appendChild(make("section", { className: "chart" }));
  for (const chart of data.charts.filter((each) => !isOfSensor(each))) {
    const section = sectionIn(chart.maps.length ? "following" : "charts");
    whenResized(section, () => drawChart(section, chart));
    drawChart(section, chart);
    if (!chart.maps.length) continue;
    listeners.layer.push((index) => {
      shownLayer = index;
      drawChart(section, chart);
    });
  }

  const ofSensors = data.charts.filter(isOfSensor);
  if (!ofSensors.length) return;
  const [menu, section] = [element("charted"), sectionIn("of-sensor")];
  const drawChosen = () => drawChart(section, ofSensors[menu.selectedIndex]);
  element("of-sensor").hidden = false;
  element("explorer").classList.add("timed");
  menu.append(...ofSensors.map(({ words }) => new Option(words)));
  menu.onchange = () => choose({ node: ofSensors[menu.selectedIndex].node, link: ofSensors[menu.selectedIndex].link });
  listeners.choice.push(({ node, link }) => {
    const index = ofSensors.findIndex((chart) => (link != null ? chart.link === link : node != null && chart.node === node));
    if (index < 0) return;
    menu.selectedIndex = index;
    drawChosen();
  });
  whenResized(section, drawChosen);
  drawChosen();
  window.addEventListener("beforeprint", () => {
    element("on-paper").replaceChildren();
    for (const chart of ofSensors) drawChart(sectionIn("on-paper"), chart);
  });
})();
