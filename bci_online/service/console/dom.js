// @ts-check
// Building elements. Children are always added as text or nodes, never parsed, so no name can become markup.

import { inConsoleWords } from "./words.js";

const SVG_TAGS = new Set(["svg", "g", "circle", "rect", "path", "text", "title"]);

/**
 * @template {string} Tag
 * @param {Tag} tag
 * @param {Record<string, unknown>} attributes `onclick` and the like are listeners; false and null are left out
 * @param {unknown[]} children
 * @returns {Tag extends keyof HTMLElementTagNameMap ? HTMLElementTagNameMap[Tag] : SVGElement}
 */
export function h(tag, attributes = {}, ...children) {
  const node = SVG_TAGS.has(tag)
    ? document.createElementNS("http://www.w3.org/2000/svg", tag)
    : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) node.addEventListener(name.slice(2), /** @type {EventListener} */ (value));
    else if (value !== false && value != null) node.setAttribute(name, value === true ? "" : String(value));
  }
  return /** @type {never} */ (fill(node, children));
}

/**
 * @template {Element} Parent
 * @param {Parent} node
 * @param {unknown[]} children nodes, texts and lists of them; false, null and empty texts are left out
 */
export function fill(node, ...children) {
  const kept = children.flat(Number.POSITIVE_INFINITY).filter((child) => child || child === 0);
  node.replaceChildren(...kept.map((child) => (child instanceof Node ? child : String(child))));
  return node;
}

/**
 * Like `fill`, but only when `what` has changed, since redrawing takes away the focus and any click under way.
 * @template What
 * @param {HTMLElement} node
 * @param {What} what
 * @param {(what: What) => unknown} draw
 */
export function redraw(node, what, draw) {
  const summary = JSON.stringify(what ?? null);
  if (node.dataset.shows === summary) return;
  node.dataset.shows = summary;
  fill(node, draw(what));
}

/** @type {(title: string, ...children: unknown[]) => HTMLElement} */
export const card = (title, ...children) => h("section", { class: "card" }, title && h("h2", {}, title), children);
/** @type {(label: string, control: Element) => HTMLElement} */
export const field = (label, control) => h("label", {}, h("span", {}, label), control);
/** @param {unknown[]} children */
export const row = (...children) => h("div", { class: "row" }, children);
/** @param {unknown[]} children */
export const stack = (...children) => h("div", { class: "stack" }, children);
/** @param {unknown[]} children */
export const soft = (...children) => h("p", { class: "soft" }, children);
/** @param {unknown[]} children */
export const empty = (...children) => h("p", { class: "empty" }, children);
export const notice = (text = "") => h("p", { class: "notice", role: "alert" }, inConsoleWords(text));
/** @type {(step: string, label: string, primary?: boolean) => HTMLElement} */
export const link = (step, label, primary = true) =>
  h("a", { href: `#${step}`, class: `button ${primary ? "primary" : ""}` }, label);
/** @type {(label: string, onclick: (event: Event) => unknown, primary?: boolean) => HTMLButtonElement} */
export const button = (label, onclick, primary = false) =>
  h("button", { type: "button", class: primary && "primary", onclick }, label);
/** @type {(page: string, name: string) => string} */
export const route = (page, name) => `${page}/${encodeURIComponent(name)}`;
/** @type {(titles: string[], rows: unknown[][]) => HTMLElement} */
export const table = (titles, rows) =>
  h(
    "table",
    {},
    h(
      "tr",
      {},
      titles.map((title) => h("th", {}, title)),
    ),
    rows.map((cells) =>
      h(
        "tr",
        {},
        cells.map((cell) => h("td", {}, cell)),
      ),
    ),
  );
/** @type {(box: HTMLInputElement, ...label: unknown[]) => HTMLElement} */
export const check = (box, ...label) => h("label", { class: "check" }, box, label);
/** @type {(min: number, max: number, step?: number | "any") => HTMLInputElement} */
export const numberInput = (min, max, step = "any") => h("input", { type: "number", min, max, step, required: true });
/** @type {(title: string, lead: string) => HTMLElement[]} */
export const heading = (title, lead) => [h("div", { class: "heading" }, h("h1", { tabindex: -1 }, title), soft(lead))];
/** @type {(pairs: (string | number)[][], chosen?: string | number | null) => HTMLOptionElement[]} */
export const options = (pairs, chosen) =>
  pairs.map(([value, label]) => h("option", { value, selected: value === chosen }, label));
/** @type {(value: string, label: string) => HTMLElement} */
export const tile = (value, label) => h("div", { class: "card" }, h("b", {}, value), h("small", {}, label));
/** @param {number | null | undefined} value */
export const percent = (value) => (value == null ? "–" : `${Math.round(100 * value)}%`);
/** @param {number | null | undefined} value */
export const fixed = (value, digits = 1) => (value == null ? "–" : value.toFixed(digits));
/** @param {string} text */
export const list = (text) => text.split(",").flatMap((part) => part.trim() || []);
/** @param {Record<string, number>} counts */
export const total = (counts) => Object.values(counts).reduce((sum, count) => sum + count, 0);

/** @param {unknown} error */
export function messageOf(error) {
  const failedToFetch = error instanceof TypeError && /fetch|network|load failed/i.test(error.message);
  if (failedToFetch || error instanceof DOMException)
    return "The service cannot be reached. Try again when it is back.";
  if (!(error instanceof Error) || error.constructor !== Error) {
    console.error(error);
    return "This page has met a fault of its own. Reload it.";
  }
  const hasFailed = /** @type {{ status?: number }} */ (error).status === 500;
  return hasFailed ? "The service could not do that. Its log says why." : inConsoleWords(error.message);
}

/**
 * A handler that shows whatever goes wrong in `place`, and brings that into view. A press while it is at work is ignored.
 * @param {Element} place
 * @param {(event?: Event) => unknown} act
 */
export function guarded(place, act) {
  let isAtWork = false;
  return async (/** @type {Event | undefined} */ event = undefined) => {
    if (event?.type === "submit") event.preventDefault();
    if (isAtWork && ["click", "submit"].includes(event?.type ?? "")) return;
    const pressed =
      event instanceof SubmitEvent ? event.submitter : event?.type === "click" ? event.currentTarget : null;
    const showAtWork = () => pressed instanceof Element && pressed.classList.toggle("at-work", isAtWork);
    [place.textContent, isAtWork] = ["", true];
    showAtWork();
    try {
      await act(event);
    } catch (error) {
      place.textContent = messageOf(error);
      place.scrollIntoView({ block: "nearest" });
    } finally {
      isAtWork = false;
      showAtWork();
    }
  };
}

/**
 * Go to the page that a slow action names, unless the user has gone elsewhere meanwhile.
 * @param {() => Promise<string>} act
 */
export async function thenGo(act) {
  const from = location.hash;
  const next = await act();
  if (location.hash === from) location.hash = next;
}

/**
 * The second click of a double click would start a thing again, or hit whatever has taken the button's place.
 * @param {MouseEvent} event
 */
export function ignoreSecondClick(event) {
  if (event.detail < 2 || !(/** @type {Element} */ (event.target).closest("button:not(#pause)"))) return;
  event.preventDefault();
  event.stopPropagation();
}

/**
 * A button that asks first. The browser's own dialog would block the key that pauses.
 * @param {string} label
 * @param {string} question
 * @param {() => unknown} act
 */
export function askingButton(label, question, act) {
  const place = h("span", { class: "asking" });
  const offer = () => fill(place, h("button", { type: "button", onclick: ask }, label));
  function ask() {
    const no = h("button", { type: "button", onclick: offer }, "No");
    const agree = () => {
      offer();
      act();
    };
    fill(place, h("span", {}, question), no, h("button", { type: "button", onclick: agree }, "Yes"));
    no.focus();
  }
  return offer();
}

/**
 * For a list or slider that changes the live session: keys that steer or scroll must not change it just because it has
 * the focus. A list is changed once it is open, and a slider with + and -.
 * @template {HTMLSelectElement | HTMLInputElement} Control
 * @param {Control} control
 */
export function deliberate(control) {
  const isList = control instanceof HTMLSelectElement;
  /** @type {HTMLElement} */ (control).addEventListener("keydown", (event) => {
    const isOpen = CSS.supports("selector(:open)") && control.matches(":open");
    if (isOpen || event.altKey || event.ctrlKey || event.metaKey) return;
    const picksByLetter = isList && /^\S$/.test(event.key);
    if (picksByLetter || /^(Arrow|Page|Home|End)/.test(event.key)) event.preventDefault();
    if (control instanceof HTMLInputElement && ["+", "-"].includes(event.key) && !event.repeat) {
      control.stepUp(event.key === "+" ? 1 : -1);
      control.dispatchEvent(new Event("change"));
    }
  });
  if (!isList) Object.assign(control, { title: "Drag it, or press + and -", ariaKeyShortcuts: "Plus -" });
  return control;
}

/**
 * A file name that no earlier one has, such as `run-20260131-140502`.
 * @param {string} stem
 */
export function datedName(stem) {
  const local = new Date(Date.now() - 60000 * new Date().getTimezoneOffset()).toISOString();
  return `${stem}-${local.slice(0, 19).replace(/[-:]/g, "").replace("T", "-")}`;
}
