// Builds the pages' elements. Names and notes become text nodes, and never markup.

const byId = (id) => document.getElementById(id);

function withAttributes(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) node[name] = value;
    else if (name === "style") Object.assign(node.style, value);
    else if (value != null && value !== false) node.setAttribute(name, value === true ? "" : value);
  }
  return fill(node, children);
}

// Lists may be nested, and `false` or `null` stands for nothing.
function fill(node, ...children) {
  node.replaceChildren(...children.flat(Infinity).filter((child) => child || child === 0));
  return node;
}

const html = (tag, attributes = {}, ...children) => withAttributes(document.createElement(tag), attributes, children);
const svg = (tag, attributes = {}, ...children) =>
  withAttributes(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

const heading = (...text) => html("h1", { tabindex: -1 }, text);
const section = (title, ...content) => html("section", {}, html("h2", {}, title), content);
const hint = (...text) => html("p", { class: "hint" }, text);
const link = (href, ...text) => html("a", { href }, text);
const small = (...text) => html("small", {}, text);
const tag = (text, tone = "") => html("span", { class: `tag ${tone}` }, text);
const button = (text, onclick, attributes = {}) => html("button", { type: "button", onclick, ...attributes }, text);
const field = (label, control, help) => html("label", { class: "field" }, html("span", {}, label), control, help && small(help));

// `choices` are pairs of a value and its text.
function select(name, choices, chosen) {
  return html("select", { name }, choices.map(([value, text]) => html("option", { value, selected: value === chosen }, text)));
}

// A column has a `title`, a `cell` that draws a row's content, and perhaps a `kind` for its style.
// The first column names the row. On a phone, a row is a card unless the table `isNarrow`.
function table(columns, rows, { id, isNarrow = false } = {}) {
  const shown = columns.filter(Boolean);
  const cell = (row) => (column, place) =>
    html(place === 0 ? "th" : "td", { class: column.kind, scope: place === 0 && "row", "data-title": column.title }, column.cell(row));
  return html("table", { id, class: !isNarrow && "cards" },
    html("thead", {}, html("tr", {}, shown.map((column) => html("th", { class: column.kind, scope: "col" }, column.title)))),
    html("tbody", {}, rows.map((row) => html("tr", {}, shown.map(cell(row))))));
}

// A table of the first `page` rows. The address remembers how many more were asked for.
function longTable(columns, rows, { id, page = 25 }) {
  const box = html("div");
  function draw() {
    const count = Number(route().query[id]) || page;
    function more() {
      keepInAddress({ [id]: count + 4 * page });
      draw();
      box.querySelectorAll("tbody tr")[count].querySelector("a")?.focus();
    }
    return fill(box, table(columns, rows.slice(0, count), { id }),
      rows.length > count && hint(`These are the first ${whole(count)} of ${whole(rows.length)}. `, button("Show more", more)));
  }
  return draw();
}

// Content that is drawn only once it is opened.
function collapsible(title, name, draw) {
  const content = html("div"), details = html("details", { open: name in route().query }, html("summary", {}, title), content);
  if (details.open) fill(content, draw());
  details.ontoggle = () => {
    keepInAddress({ [name]: details.open ? "open" : "" });
    if (details.open && !content.hasChildNodes()) fill(content, draw());
  };
  return details;
}

// Content that arrives after the rest of its view.
function whenReady(promise, waiting = "") {
  const box = html("div", { "aria-busy": "true" }, waiting && hint(waiting));
  promise.then((content) => fill(box, content), (error) => fill(box, hint(error.message)))
    .then(() => box.removeAttribute("aria-busy"));
  return box;
}

// Calls `draw` with the width of `box` once that is on the page, and again whenever it changes.
function onWidth(box, draw) {
  let width = 0;
  box.redraw = (wanted = box.clientWidth) => {
    if (wanted && wanted !== width) draw((width = wanted));
  };
  box.classList.add("fitted");
  new ResizeObserver(() => requestAnimationFrame(() => box.redraw())).observe(box);
  return box;
}

// A browser lays out the printed page without waiting for observers.
const PRINTED_WIDTH = 680;
addEventListener("beforeprint", () => document.querySelectorAll(".fitted").forEach((box) => box.redraw(PRINTED_WIDTH)));
addEventListener("afterprint", () => document.querySelectorAll(".fitted").forEach((box) => box.redraw()));

function groupedBy(items, key) {
  const groups = new Map();
  for (const item of items) {
    if (!groups.has(key(item))) groups.set(key(item), []);
    groups.get(key(item)).push(item);
  }
  return groups;
}
