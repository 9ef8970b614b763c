"use strict";
// What every page's scripts share. Users' text reaches the page only through textContent and fillText.
const element = (id) => document.getElementById(id);
const data = JSON.parse(element("data").textContent);
const { GREY, INK, HALO } = data.colours;
const listeners = { layer: [], choice: [] };
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const rounded = (value, digits = 3) => value.toLocaleString("en", { maximumSignificantDigits: digits });

function make(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

element("print").onclick = () => window.print();
