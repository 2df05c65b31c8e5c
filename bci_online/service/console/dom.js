// Building elements. Children are always added as text or nodes, never parsed, so no name can become markup.

const SVG_TAGS = new Set(["svg", "g", "circle", "rect", "path", "text", "title"]);

export function h(tag, attributes = {}, ...children) {
  const node = SVG_TAGS.has(tag) ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) node.addEventListener(name.slice(2), value);
    else if (value !== false && value != null) node.setAttribute(name, value === true ? "" : value);
  }
  return fill(node, children);
}

export function fill(node, ...children) {
  node.replaceChildren(...children.flat(Infinity).filter((child) => child || child === 0));
  return node;
}

export const card = (title, ...children) => h("section", { class: "card" }, title && h("h2", {}, title), children);
export const field = (label, control) => h("label", {}, h("span", {}, label), control);
export const row = (...children) => h("div", { class: "row" }, children);
export const stack = (...children) => h("div", { class: "stack" }, children);
export const soft = (...children) => h("p", { class: "soft" }, children);
export const empty = (...children) => h("p", { class: "empty" }, children);
export const notice = (text = "") => h("p", { class: "notice", role: "alert" }, text);
export const link = (step, label, primary = true) => h("a", { href: `#${step}`, class: `button ${primary ? "primary" : ""}` }, label);
export const heading = (title, lead) => [h("h1", { tabindex: -1 }, title), soft(lead)];
export const options = (pairs, chosen) => pairs.map(([value, label]) => h("option", { value, selected: value === chosen }, label));
export const tile = (value, label) => h("div", { class: "card" }, h("b", {}, value), h("small", {}, label));
export const percent = (value) => (value == null ? "–" : `${Math.round(100 * value)}%`);
export const fixed = (value, digits = 1) => (value == null ? "–" : value.toFixed(digits));
export const list = (text) => text.split(",").map((part) => part.trim()).filter(Boolean);

/** A handler that shows whatever goes wrong in `place`. */
export function guarded(place, act) {
  return async (event) => {
    if (event?.type === "submit") event.preventDefault();
    place.textContent = "";
    try {
      await act(event);
    } catch (error) {
      place.textContent = error instanceof TypeError ? "The service cannot be reached. Try again when it is back." : error.message;
    }
  };
}

/** A file name that no earlier one has, such as `run-20260131-140502`. */
export function datedName(stem) {
  const local = new Date(Date.now() - 60000 * new Date().getTimezoneOffset()).toISOString();
  return `${stem}-${local.slice(0, 19).replace(/[-:]/g, "").replace("T", "-")}`;
}
