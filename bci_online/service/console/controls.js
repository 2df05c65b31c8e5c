// @ts-check
// Buttons, links and fields. Whatever goes wrong when one is used shows in the nearest `problemPlace`.

/** @typedef {(string | number)[][]} Pairs each choice's value and label */

import { h, keyed, redraw, when } from "./dom.js";
import { messageOf } from "./words.js";

/**
 * A listener that shows what goes wrong, and redraws. A press while it is at work is ignored.
 * @param {() => unknown} act
 */
export function guarded(act) {
  let isAtWork = false;
  return async (/** @type {Event} */ event) => {
    const control = /** @type {Element} */ (event.currentTarget);
    const pressed = event instanceof SubmitEvent ? event.submitter : event.type === "click" ? control : null;
    if (event.type === "submit") event.preventDefault();
    if (isAtWork && pressed) return;
    const place = control.closest(":has(> .problem)")?.querySelector(":scope > .problem");
    place?.replaceChildren();
    isAtWork = true;
    pressed?.classList.add("at-work");
    try {
      const work = act();
      redraw();
      await work;
    } catch (error) {
      place?.replaceChildren(messageOf(error));
    }
    isAtWork = false;
    pressed?.classList.remove("at-work");
    redraw();
    if (place?.textContent) place.scrollIntoView({ block: "nearest" });
  };
}

export const PRIMARY = { class: "primary" };
/** @type {(label: unknown, act: () => unknown, attributes?: object) => HTMLButtonElement} */
export const button = (label, act, attributes) =>
  h("button", { type: "button", onclick: guarded(act), ...attributes }, label);
/** @type {(act: () => unknown, ...children: unknown[]) => HTMLFormElement} */
export const form = (act, ...children) => h("form", { onsubmit: guarded(act) }, children);
/** @type {(page: string, ...names: string[]) => string} */
export const route = (page, ...names) => [page, ...names.map(encodeURIComponent)].join("/");
/** @type {(step: string, label: string, primary?: boolean) => HTMLElement} */
export const link = (step, label, primary = true) =>
  h("a", { href: `#${step}`, class: `button ${primary ? "primary" : ""}` }, label);
/** @type {(label: unknown, control: Element) => HTMLElement} */
export const field = (label, control) => h("label", {}, h("span", {}, label), control);
/** @type {(box: HTMLInputElement, ...label: unknown[]) => HTMLElement} */
export const check = (box, ...label) => h("label", { class: "check" }, box, label);
/** @type {(kept: { get: () => boolean, set: (value: boolean) => void }) => HTMLInputElement} */
export function keptBox({ get, set }) {
  /** @type {HTMLInputElement} */
  const box = h("input", { type: "checkbox", checked: get, onchange: () => set(box.checked) });
  return box;
}
/** @type {(kept: { get: () => string, set: (value: string) => void }, attributes?: object) => HTMLInputElement} */
export function keptInput({ get, set }, attributes) {
  /** @type {HTMLInputElement} */
  const input = h("input", { ...attributes, value: get, oninput: () => set(input.value) });
  return input;
}
/** @type {(min: number, max: number, attributes?: object) => HTMLInputElement} */
export const numberInput = (min, max, attributes) =>
  h("input", { type: "number", min, max, step: "any", required: true, ...attributes });
/** @type {(pairs: Pairs, chosen?: unknown) => HTMLOptionElement[]} */
export const options = (pairs, chosen) =>
  pairs.map(([value, label]) => h("option", { value, selected: value === chosen }, label));

/**
 * A list whose choices can change. It shows what `chosen` gives, also if `pick` is refused.
 * @type {(pairs: () => Pairs, chosen: () => string, pick: (value: string) => unknown) => HTMLSelectElement}
 */
export function picker(pairs, chosen, pick) {
  const onchange = guarded(async () => {
    try {
      await pick(list.value);
    } finally {
      list.value = chosen();
    }
  });
  const read = () => ({ offered: pairs(), value: chosen() });
  const choices = keyed(read, ({ offered, value }) => options(offered, value));
  const list = h("select", { onchange }, choices);
  return list;
}

/**
 * A button that asks first. The browser's own dialog would block the key that pauses.
 * @type {(label: string, question: string, act: () => unknown) => HTMLElement}
 */
export function askingButton(label, question, act) {
  let isAsking = false;
  /** @param {boolean} asks */
  function show(asks) {
    isAsking = asks;
    redraw(place);
    if (asks) no.focus();
  }
  function agree() {
    show(false);
    return act();
  }
  const [offer, no] = [button(label, () => show(true)), button("No", () => show(false))];
  const asking = when(() => isAsking, h("span", {}, question), no, button("Yes", agree));
  const place = h("span", { class: "asking" }, () => (isAsking ? asking : offer));
  return place;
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

/** @type {(read: () => number, set: (value: number) => Promise<unknown>, attributes: object) => HTMLInputElement} */
export function slider(read, set, attributes) {
  const onchange = guarded(() => set(+input.value).finally(() => (input.value = `${read()}`)));
  /** @type {HTMLInputElement} */
  const input = h("input", { type: "range", max: 1, step: 0.01, ...attributes, value: read, onchange });
  return deliberate(input);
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
 * Go to the page that a slow action names, unless the user has gone elsewhere meanwhile.
 * @param {() => Promise<string>} act
 */
export async function thenGo(act) {
  const from = location.hash;
  const next = await act();
  if (location.hash === from) location.hash = next;
}
