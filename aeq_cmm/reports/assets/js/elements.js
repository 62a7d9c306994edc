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
export const lead = (...parts) => element("p", { className: "lead" }, ...parts);
export const aside = (text) => element("p", { className: "quiet" }, text);
export const action = (onclick, ...label) => element("button", { onclick, className: "plain" }, ...label);
export const row = (tag, ...cells) => element("tr", {}, ...cells.map((cell) => holding(tag, cell)));
export const table = (headings, rows) =>
  element("table", {}, element("thead", {}, row("th", ...headings)), element("tbody", {}, ...rows));
export const fold = (summary, ...parts) => element("details", {}, element("summary", {}, summary), ...parts);
export const list = (items) => element("ul", {}, ...items.map((item) => holding("li", item)));
