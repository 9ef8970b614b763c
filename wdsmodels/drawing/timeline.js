// Events on a line of time. Choosing one shows its map and the traces round it. Times are in hours.
(() => {
  const { origin, dated, hours, learnt, gaps, events, nights, running } = data.timeline;
  const KINDS = { leak: "#c25500", repair: "#007a5a", logger: "#0072b2", unexplained: "#882255" };
  const [LEFT, LANE, TRACE] = [80, 26, 74];
  let current;

  // Draws the days from one hour to another, and gives the place of any hour.
  function axis(svg, first, last, height) {
    const right = cleared(svg, height + 22) - 12;
    const x = (hour) => LEFT + ((hour - first) / (last - first || 1)) * (right - LEFT);
    const every = Math.ceil((((last - first) / 24) * 110) / (right - LEFT)) || 1;
    for (let day = Math.ceil((origin + first) / 24); day * 24 <= origin + last; day += every) {
      const at = x(day * 24 - origin);
      const words = dated ? new Date(day * 864e5).toISOString().slice(0, 10) : `day ${day + 1}`;
      add(svg, "line", { x1: at, x2: at, y1: 0, y2: height, stroke: "#e3e7eb" });
      add(svg, "text", { x: Math.min(at, right - 28), y: height + 15, "text-anchor": "middle" }, words);
    }
    return x;
  }

  function showTraces({ start, detected, traces }) {
    const [svg, height] = [element("traces"), TRACE * traces.series.length + 16];
    const x = axis(svg, traces.hours[0], traces.hours.at(-1), height);
    traces.series.forEach(({ name, unit, values }, row) => {
      const known = values.filter((value) => value != null);
      const [low, high, top] = [Math.min(0, ...known), Math.max(0, ...known), 16 + row * TRACE];
      const y = (value) => top + 22 + ((high - value) / (high - low || 1)) * (TRACE - 30);
      const points = values.flatMap((value, at) => [
        ...(traces.hours[at] - traces.hours[at - 1] >= 12 ? [null] : []),
        value != null && [x(traces.hours[at]), y(value)],
      ]);
      add(svg, "line", { x1: LEFT, x2: x(traces.hours.at(-1)), y1: y(0), y2: y(0), stroke: GREY });
      add(svg, "path", { d: through(points), fill: "none", stroke: "#0072b2", "stroke-width": 1.5 });
      add(svg, "text", { x: 0, y: top + 12, "font-weight": 600 }, `${name} (${unit})`);
      for (const end of [low, high]) add(svg, "text", { x: LEFT - 6, y: y(end) + 4, "text-anchor": "end", "font-size": 11 }, rounded(end, 2));
    });
    for (const [hour, words, side] of [[start, "start ", "end"], [detected, " detected", "start"]]) {
      add(svg, "line", { x1: x(hour), x2: x(hour), y1: 0, y2: height, stroke: INK, "stroke-dasharray": "3 3" });
      add(svg, "text", { x: x(hour) + (side === "end" ? -4 : 4), y: 11, "text-anchor": side }, words);
    }
  }

  function drawNights() {
    const svg = element("night-flows");
    const x = axis(svg, 0, hours, TRACE * nights.length);
    nights.forEach(({ id, unit, hours: times, values }, row) => {
      const [low, high, top] = [Math.min(0, ...values), Math.max(0, ...values), row * TRACE];
      const y = (value) => top + 22 + ((high - value) / (high - low || 1)) * (TRACE - 30);
      for (const leak of events.filter((event) => event.kind === "leak" && event.district === id)) {
        const band = { x: x(leak.start), width: Math.max(x(leak.end ?? hours) - x(leak.start), 2), y: top + 16, height: TRACE - 24 };
        add(add(svg, "rect", { ...band, fill: KINDS.leak, opacity: 0.18 }), "title", {}, leak.title);
      }
      const points = values.map((value, at) => [x(Math.min(times[at], hours)), y(value)]);
      const broken = points.flatMap((point, at) => (times[at] - times[at - 1] > 24 ? [null, point] : [point]));
      add(svg, "line", { x1: LEFT, x2: x(hours), y1: y(0), y2: y(0), stroke: GREY });
      add(svg, "path", { d: through(broken), fill: "none", stroke: "#0072b2", "stroke-width": 1.5 });
      points.forEach(([cx, cy], at) => add(add(svg, "circle", { cx, cy, r: 2, fill: "#0072b2" }), "title", {}, `${rounded(values[at], 3)} ${unit}`));
      add(svg, "text", { x: 0, y: top + 12, "font-weight": 600 }, `district ${id} (${unit})`);
      for (const end of [low, high]) add(svg, "text", { x: LEFT - 6, y: y(end) + 4, "text-anchor": "end", "font-size": 11 }, rounded(end, 2));
    });
  }

  function showEvent(event) {
    current = event;
    events.forEach((each) => each.mark.setAttribute("aria-pressed", each === event));
    element("event").hidden = !event;
    if (!event) return;
    element("event-words").textContent = `${event.title}. ${event.words}`;
    showTraces(event);
  }

  function leadTo(event, control) {
    control.onclick = () => {
      openLayer(event.layer);
      showEvent(event);
    };
    control.onkeydown = (press) => {
      if (!["Enter", " "].includes(press.key)) return;
      press.preventDefault();
      control.onclick();
    };
  }

  function drawTimeline() {
    const [svg, lanes] = [element("timeline"), Object.keys(KINDS)];
    const x = axis(svg, 0, hours, lanes.length * LANE);
    for (const [first, last, words] of [[0, learnt, "learning"], ...gaps.map((gap) => [...gap, "no readings"])]) {
      const band = { x: x(first), width: x(last) - x(first), y: 0, height: lanes.length * LANE, fill: "#b8bec650" };
      add(add(svg, "rect", band), "title", {}, words);
      if (band.width > 70) add(svg, "text", { x: band.x + 4, y: 13 }, words);
    }
    lanes.forEach((kind, lane) => add(svg, "text", { x: 0, y: (lane + 0.65) * LANE }, kind));
    const middle = (event) => (lanes.indexOf(event.kind) + 0.5) * LANE;
    for (const event of events) {
      const until = event.end ?? (event.kind === "leak" ? hours : event.detected);
      const bar = { x1: x(event.start), x2: x(until), y1: middle(event), y2: middle(event) };
      add(svg, "line", { ...bar, stroke: KINDS[event.kind], "stroke-width": 8, opacity: 0.2 });
    }
    for (const event of events) {
      const mark = (event.mark = add(svg, "g", { role: "button", tabindex: 0, "aria-label": event.title }));
      add(mark, "title", {}, `${event.title}\n${event.words}`);
      add(mark, "circle", { cx: x(event.detected), cy: middle(event), r: 10, fill: KINDS[event.kind] });
      add(mark, "text", { x: x(event.detected), y: middle(event) + 4, "text-anchor": "middle" }, event.id);
      leadTo(event, mark);
    }
    showEvent(current);
  }

  const eventOf = (id) => events.find((event) => event.id === Number(id));
  element("events").hidden = false;
  data.layers[0].opens = running.map((id) => eventOf(id).layer);
  for (const row of document.querySelectorAll("tr[data-event]")) leadTo(eventOf(row.dataset.event), Object.assign(row, { tabIndex: 0 }));
  listeners.layer.push((index) => showEvent(events.find((event) => event.layer && event.layer === index)));
  whenResized(element("events"), drawTimeline);
  drawTimeline();
  if (nights.length) {
    element("nights").hidden = false;
    whenResized(element("nights"), drawNights);
    drawNights();
  }
})();
