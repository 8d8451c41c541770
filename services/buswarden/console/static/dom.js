// Text from anywhere goes into the page as text. Only markup that central has escaped is parsed.

/** @returns {any} Only the page knows which kind of element has this id. */
export const byId = (id) => document.getElementById(id);

export function element(name, properties = {}, ...children) {
  const made = Object.assign(document.createElement(name), properties);
  made.append(...children.filter((child) => child !== null && child !== undefined && child !== false));
  return made;
}

export function shape(name, attributes = {}, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", name);
  for (const [key, value] of Object.entries(attributes)) made.setAttribute(key, value);
  made.append(...children);
  return made;
}

export const button = (label, onclick, className = "") =>
  element("button", { type: "button", onclick, className }, label);

export const quiet = (text) => element("p", { className: "quiet" }, text);

export function table(headings, rows) {
  const head = element("tr", {}, ...headings.map((heading) => element("th", { scope: "col" }, heading)));
  const body = rows.map((row) => element("tr", {}, ...row.map((cell) => element("td", {}, cell))));
  return element("table", {}, element("thead", {}, head), element("tbody", {}, ...body));
}

export function parse(markup) {
  return document.adoptNode(new DOMParser().parseFromString(markup, "text/html").body.firstElementChild);
}

export function setText(target, text) {
  if (target.textContent !== text) target.textContent = text;
}

// What somebody is typing is left alone.
export function setField(field, value) {
  if (document.activeElement !== field) field.value = value;
}

// Changes only what differs, so that focus, selected text and a click in progress survive a refresh.
export function show(parent, ...wanted) {
  const nodes = wanted.filter(Boolean);
  nodes.forEach((node, index) => {
    const present = parent.childNodes[index];
    if (!present) parent.append(node);
    else if (node.nodeType === Node.ELEMENT_NODE && present.cloneNode().isEqualNode(node.cloneNode())) {
      present.onclick = node.onclick;
      show(present, ...node.childNodes);
    } else if (!present.isEqualNode(node)) present.replaceWith(node);
  });
  while (parent.childNodes.length > nodes.length) parent.lastChild.remove();
}
