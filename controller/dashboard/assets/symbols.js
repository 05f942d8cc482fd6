// How sites and links look. Each state has its own shape, so that none depends on colour.

import { html, svg } from "./dom.js";

const FULL_LOAD = 0.9;
const MARKERS = {
  endangered: "M0 -11L11 8H-11Z",
  insecure: "M0 -10L10 0L0 10L-10 0Z",
  safe: "M-7 0a7 7 0 1 0 14 0a7 7 0 1 0 -14 0",
  gone: "M0 -4L5 -9L9 -5L4 0L9 5L5 9L0 4L-5 9L-9 5L-4 0L-9 -5L-5 -9Z",
};

export function siteSymbol(site, [x, y], scale) {
  const kind = site.gone ? "gone" : site.role;
  const look = `site ${kind} ${site.silent ? "silent" : ""}`;
  return svg("path", {
    class: look,
    d: MARKERS[kind],
    transform: `translate(${x} ${y}) scale(${scale})`,
  });
}

function linkState(link) {
  if (link.gone) return "gone";
  if (link.down) return "down";
  if (link.load >= FULL_LOAD) return "full";
  return link.load > 0 ? "used" : "idle";
}

/** A link is wider the more it carries, with one arrow when in use and two when full. */
export function linkSymbol(link, [x1, y1], [x2, y2], scale) {
  const state = linkState(link);
  const ends = { x1, y1, x2, y2 };
  const degrees = (Math.atan2(y2 - y1, x2 - x1) * 180) / Math.PI;
  const midway = `translate(${(x1 + x2) / 2} ${(y1 + y2) / 2}) rotate(${degrees}) scale(${scale})`;
  const mark = {
    used: { class: "arrows", d: "M-6 -7L7 0L-6 7Z" },
    full: { class: "arrows", d: "M-10 -8L3 0L-10 8ZM0 -8L13 0L0 8Z" },
    down: { class: "cross", d: "M-5 -5L5 5M-5 5L5 -5" },
  }[state];
  const width = mark?.class === "arrows" ? (1.8 + 3.2 * Math.min(1, link.load)) * scale : 1.2;
  return svg(
    "g",
    { class: `link ${state}` },
    link.bottleneck && svg("line", { class: "halo", ...ends }),
    svg("line", { ...ends, "stroke-width": width }),
    mark && svg("path", { ...mark, transform: midway }),
  );
}

export function hatching() {
  const tile = { width: 7, height: 7 };
  return svg(
    "pattern",
    { id: "hatch", ...tile, patternUnits: "userSpaceOnUse", patternTransform: "rotate(45)" },
    svg("rect", tile),
    svg("line", { y2: 7 }),
  );
}

/** The legend's entries. Rare states are explained only while the map shows them. */
export function legendEntries({ sites, links, area }) {
  const entry = (text, width, symbol) =>
    html("li", {}, svg("svg", { width, height: 16, "aria-hidden": true }, symbol), text);
  const site = (text, state) => entry(text, 16, siteSymbol(state, [8, 8], 0.75));
  const link = (text, state) => entry(text, 32, linkSymbol(state, [2, 8], [28, 8], 0.75));
  return [
    site("Endangered", { role: "endangered" }),
    site("Insecure", { role: "insecure" }),
    site("Safe", { role: "safe" }),
    sites.some((each) => each.gone) && site("Gone", { gone: true }),
    sites.some((each) => each.silent) && site("Not answering", { role: "safe", silent: true }),
    area.length > 0 &&
      entry("Threatened area", 20, svg("rect", { class: "area", y: 2, width: 18, height: 12 })),
    link("Idle", { load: 0 }),
    link("In use", { load: 0.3 }),
    link("Full", { load: 1 }),
    links.some((each) => linkState(each) === "down") && link("Down", { down: true }),
    links.some((each) => each.bottleneck) && link("Bottleneck", { load: 0, bottleneck: true }),
  ];
}
