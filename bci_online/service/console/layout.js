// @ts-check
// The boxes and the kinds of text that screens are made of.

/** @typedef {(...children: unknown[]) => HTMLElement} Box */

import { h } from "./dom.js";
import { inConsoleWords } from "./words.js";

/** @type {(tag: keyof HTMLElementTagNameMap, className?: string) => Box} */
function box(tag, className) {
  return (...children) => h(tag, { class: className }, children);
}

export const [p, small, bold] = [box("p"), box("small"), box("b")];
export const [row, stack] = [box("div", "row"), box("div", "stack")];
export const [soft, empty] = [box("p", "soft"), box("p", "empty")];
/** @type {(title: string, ...children: unknown[]) => HTMLElement} */
export const card = (title, ...children) => h("section", { class: "card" }, title && h("h2", {}, title), children);
/** @type {(kind: string, ...children: unknown[]) => HTMLElement} the style sheet gives each kind's widths */
export const columns = (kind, ...children) => h("div", { class: `columns ${kind}` }, children);
/** @type {(summary: string, ...children: unknown[]) => HTMLDetailsElement} */
export const details = (summary, ...children) => h("details", {}, h("summary", {}, summary), children);
/** @type {(value: string, label: string) => HTMLElement} */
export const tile = (value, label) => h("div", { class: "card" }, bold(value), small(label));
/** @param {string | null | undefined} text */
export const notice = (text) => text && h("p", { class: "notice", role: "alert" }, inConsoleWords(text));

/** Shows what goes wrong with the controls in its parent, except for those that have a nearer such place. */
export const problemPlace = () => h("p", { class: "notice problem", role: "alert" });

/** @type {(title: string, lead: unknown) => HTMLElement[]} with the place for the problems of the whole screen */
export const heading = (title, lead) => [
  h("div", { class: "heading" }, h("h1", { tabindex: -1 }, title), soft(lead)),
  problemPlace(),
];

/** @type {(titles: string[], rows: unknown[][]) => HTMLElement} */
export function table(titles, rows) {
  /** @type {(tag: "th" | "td", cells: unknown[]) => HTMLElement} a narrow screen shows each title beside its cell */
  const line = (tag, cells) => h("tr", {}, ...cells.map((cell, at) => h(tag, { "data-title": titles[at] }, cell)));
  return h("table", {}, line("th", titles), ...rows.map((cells) => line("td", cells)));
}
