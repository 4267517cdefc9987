// Building elements. Text only ever enters the page as text nodes, never as markup.

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") node.addEventListener(name, value);
    else if (value != null) node.setAttribute(name, value);
  }
  node.append(...children.flat(Infinity).filter((child) => child || child === 0));
  return node;
}

const html = (tag, attributes = {}, ...children) =>
  fill(document.createElement(tag), attributes, children);

const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

const byId = (id) => document.getElementById(id);

function show(node, ...children) {
  node.replaceChildren();
  fill(node, {}, children);
}

// Elements with an id get the focus back when `redraw` replaces them.
function keepingFocus(redraw) {
  const focused = document.activeElement;
  redraw();
  if (focused?.id && !focused.isConnected) byId(focused.id)?.focus({ preventScroll: true });
}

const link = (text, click) => html("button", { class: "link", click }, text);
