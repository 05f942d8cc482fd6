// Builds elements. Strings only ever become text nodes or attribute values, never markup.

const SVG_NAMESPACE = "http://www.w3.org/2000/svg";

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  for (const child of children.flat()) if (child) element.append(child);
  return element;
}

export function html(tag, attributes = {}, ...children) {
  return fill(document.createElement(tag), attributes, children);
}

export function svg(tag, attributes = {}, ...children) {
  return fill(document.createElementNS(SVG_NAMESPACE, tag), attributes, children);
}

export function byId(id) {
  return document.getElementById(id);
}

/** Leaves an unchanged container alone, so that selections and tooltips survive a refresh. */
export function show(container, ...children) {
  const next = fill(container.cloneNode(), {}, children);
  if (!next.isEqualNode(container)) container.replaceChildren(...next.childNodes);
}

export function muted(text) {
  return html("span", { class: "muted" }, text);
}

/** A bar that is solid up to `done` and hatched up to `planned`, out of `total`. */
export function bar(done, total, planned = 0) {
  const part = (name, amount) => {
    const element = html("div", { class: name });
    element.style.width = `${total > 0 ? Math.min(100, (100 * amount) / total) : 0}%`;
    return element;
  };
  return html(
    "div",
    { class: "bar", "aria-hidden": true },
    part("planned", planned),
    part("done", done),
  );
}

/** A table. Columns from `firstNumber` on are aligned as numbers. */
export function table(headings, rows, firstNumber = headings.length) {
  const row = (tag, cells) =>
    html(
      "tr",
      {},
      cells.map((cell, at) => html(tag, at < firstNumber ? {} : { class: "number" }, cell)),
    );
  return html(
    "table",
    {},
    html("thead", {}, row("th", headings)),
    html(
      "tbody",
      {},
      rows.map((cells) => row("td", cells)),
    ),
  );
}
