// Finding and making the page's elements. Users' names only ever become text nodes.

export const byId = (id) => document.getElementById(id);

export function element(tag, properties, ...children) {
  const made = document.createElement(tag);
  Object.assign(made, properties);
  made.append(...children);
  return made;
}

// `content` is one part, or an array of them.
const holding = (tag, content) => element(tag, {}, ...[content].flat());

export const paragraph = (...parts) => element("p", {}, ...parts);
export const aside = (text) => element("p", { className: "quiet" }, text);
export const action = (onclick, ...label) => element("button", { onclick, className: "plain" }, ...label);
export const row = (tag, ...cells) => element("tr", {}, ...cells.map((cell) => holding(tag, cell)));
export const list = (items) => element("ul", {}, ...items.map((item) => holding("li", item)));
