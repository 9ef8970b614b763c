// What the charts share.
let paperWidth; // while the page is printed

function add(parent, tag, attributes, text) {
  const made = document.createElementNS(element("chart").namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  if (text != null) made.textContent = text;
  return parent.appendChild(made);
}

// A chart is drawn at the width that it has, so that its words keep their size on a phone.
function cleared(svg, height, shareOfPaper = 1) {
  const width = paperWidth ? paperWidth * shareOfPaper : svg.closest("section").clientWidth;
  svg.replaceChildren();
  svg.setAttribute("viewBox", `0 0 ${width} ${height}`);
  return width;
}

function whenResized(section, drawAgain) {
  let width = section.clientWidth;
  for (const [event, paper] of [["beforeprint", 760], ["afterprint", undefined]]) {
    window.addEventListener(event, () => {
      paperWidth = paper;
      drawAgain();
    });
  }
  new ResizeObserver(() => width !== section.clientWidth && (width = section.clientWidth) && drawAgain()).observe(section);
}

// A path through the points that are known, lifted at the gaps.
const through = (points) => points.map((point, at) => (point ? `${points[at - 1] ? "L" : "M"}${point[0].toFixed(1)} ${point[1].toFixed(1)}` : "")).join("");
