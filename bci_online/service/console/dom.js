// @ts-check
// Building elements that keep themselves current. An attribute or a child that is given as a function is worked out on
// each redraw, and touches the page only if its result differs. A redraw visits only what is in the page, so nothing
// has to be undone when an element goes. Texts are never parsed, so no name can become markup.

const SVG_TAGS = new Set(["svg", "g", "circle", "rect", "path", "text", "title"]);
const PROPERTIES = new Set(["value", "checked"]); // once the user has touched a control, it ignores these attributes

/** @type {WeakMap<Element, (() => unknown)[]>} */
const duties = new WeakMap();
let screen = new AbortController();

/**
 * Call `duty` on each redraw, for as long as the element is in the page.
 * @type {<Kind extends Element>(element: Kind, duty: () => unknown) => Kind}
 */
export function onRedraw(element, duty) {
  duties.set(element, [...(duties.get(element) ?? []), duty]);
  return element;
}

/** @param {Element} element */
export function redraw(element = document.body) {
  for (const duty of duties.get(element) ?? []) duty();
  for (const child of [...element.children]) redraw(child);
}

/**
 * Children that are drawn anew only when what `read` gives has changed. Use this in place of a plain function where
 * they are costly, hold something that the user types, or have listeners that depend on more than their markup shows.
 * @template Value
 * @param {() => Value} read
 * @param {(value: Value) => unknown} draw
 * @param {(value: Value) => string} summarise
 */
export function keyed(read, draw, summarise = JSON.stringify) {
  /** @type {{ summary: string, parts: Part[] } | undefined} */
  let last;
  function nodes() {
    const value = read();
    const summary = summarise(value);
    if (!last || last.summary !== summary) last = { summary, parts: partsOf(draw(value)) };
    return nodesOf(last.parts);
  }
  return { nodes };
}

/** @type {(condition: () => unknown, ...children: unknown[]) => Part} children that are there only while it holds */
export function when(condition, ...children) {
  const parts = partsOf(children);
  return { nodes: () => (condition() ? nodesOf(parts) : []) };
}

/** @typedef {Node | { nodes: () => Node[] }} Part */
/** @type {(parts: Part[]) => Node[]} */
const nodesOf = (parts) => parts.flatMap((part) => (part instanceof Node ? part : part.nodes()));
/** @param {Node[]} nodes */
const markupOf = (nodes) => nodes.map((node) => (node instanceof Element ? node.outerHTML : node.textContent)).join();

/** @type {(children: unknown) => Part[]} false, null and empty texts are left out */
function partsOf(children) {
  if (Array.isArray(children)) return children.flatMap(partsOf);
  if (!children && children !== 0) return [];
  if (typeof children === "object") return [/** @type {Part} */ (children)];
  if (typeof children !== "function") return [new Text(String(children))];
  const read = () => nodesOf(partsOf(children()));
  return [keyed(read, (nodes) => nodes, markupOf)];
}

/** @type {(parent: Element, nodes: Node[]) => void} those that stay are not moved, and so keep the focus */
function setChildren(parent, nodes) {
  for (const child of [...parent.childNodes]) if (!nodes.includes(child)) child.remove();
  for (const [index, node] of nodes.entries())
    if (parent.childNodes[index] !== node) parent.insertBefore(node, parent.childNodes[index] ?? null);
}

/** @type {(element: Element, name: string, value: unknown) => void} */
function setAttribute(element, name, value) {
  if (value === false || value == null) element.removeAttribute(name);
  else element.setAttribute(name, value === true ? "" : String(value));
}

/** @type {(element: Element, name: string, read: Function) => void} */
function followAttribute(element, name, read) {
  /** @type {unknown} */
  let last;
  onRedraw(element, () => {
    const value = read();
    if (value === last) return;
    last = value;
    if (!PROPERTIES.has(name)) setAttribute(element, name, value);
    else if (Reflect.get(element, name) !== value) Reflect.set(element, name, value);
  });
}

/**
 * @template {string} Tag
 * @param {Tag} tag
 * @param {Record<string, unknown>} attributes `onclick` and the like are listeners; false and null are left out
 * @param {unknown[]} children nodes, texts, functions that give children, and lists of these
 * @returns {Tag extends keyof HTMLElementTagNameMap ? HTMLElementTagNameMap[Tag] : SVGElement}
 */
export function h(tag, attributes = {}, ...children) {
  const element = SVG_TAGS.has(tag)
    ? document.createElementNS("http://www.w3.org/2000/svg", tag)
    : document.createElement(tag);
  const parts = partsOf(children);
  const fixed = parts.filter((part) => part instanceof Node);
  element.append(...fixed);
  if (fixed.length < parts.length) onRedraw(element, () => setChildren(element, nodesOf(parts)));
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), /** @type {EventListener} */ (value));
    else if (typeof value === "function") followAttribute(element, name, value);
    else setAttribute(element, name, value);
  }
  return /** @type {never} */ (element);
}

/** Aborted when the user leaves the screen that is shown now. For listeners on anything but its own elements. */
export const screenSignal = () => screen.signal;

/** @param {() => unknown} draw gives the children of the screen that takes the present one's place */
export function showScreen(draw) {
  screen.abort();
  screen = new AbortController();
  document.querySelector("main")?.replaceWith(h("main", {}, draw()));
  redraw();
}
