// @ts-check
// Choosing the session's first two axes, watching them move, and trimming them.

import { button, deliberate, field, picker, slider } from "../controls.js";
import { h, keyed, redraw, screenSignal } from "../dom.js";
import { problemPlace, row, soft } from "../layout.js";
import { changeSession, clientFor, store } from "../store.js";
import { fixed, inConsoleWords } from "../words.js";
import { commandsAmong } from "./live.js";

const TRIMS = [
  { name: "zero", label: "Zero", usual: 0, min: -1, max: 1 },
  { name: "gain", label: "Gain", usual: 1, min: 0, max: 4 },
  { name: "dead_zone", label: "Dead zone", usual: 1, min: 0, max: 3 },
];

/** @type {(text?: string | null) => [string, string][]} from `a=b,c=d` */
const entriesOf = (text) =>
  (text?.split(",") ?? []).map((part) => /** @type {never} */ (part.split("=").map((word) => word.trim())));
/** @param {[string, unknown][]} entries */
const textOf = (entries) => entries.map((entry) => entry.join("=")).join() || null;
const axes = () => entriesOf(store.session?.axes);
const trims = () => Object.fromEntries(entriesOf(store.session?.trim));

/** The classes at the low and the high end of one of the session's axes. One of a single class has no low end. */
export function endsOf(/** @type {number} */ index) {
  const [high, low] = (axes()[index]?.[1].split(/\s*:\s*/) ?? []).reverse();
  return { low, high };
}

/** @type {(index: number, label: string, between: string) => HTMLElement} */
function axisPicker(index, label, between) {
  const chosen = () => axes()[index]?.[1] ?? "";
  function choices() {
    const commands = commandsAmong(store.session?.classes ?? []);
    const pairs = commands.flatMap((low) => commands.flatMap((high) => (low === high ? [] : `${low}:${high}`)));
    const offered = [...new Set([...pairs, ...commands, chosen()])].filter(Boolean);
    const inWords = (/** @type {string} */ ends) => (ends.includes(":") ? ends.replace(":", between) : `${ends} alone`);
    return [["", "None"], ...offered.map((ends) => [ends, inWords(ends)])];
  }
  /** @param {string} ends */
  function pick(ends) {
    const name = axes()[index]?.[0] ?? ["x", "y", "z"].find((free) => !axes().some(([taken]) => taken === free));
    const wanted = ends ? axes().toSpliced(index, 1, [name, ends]) : axes().toSpliced(index, 1);
    const others = Object.entries(trims()).filter(([key]) => !key.startsWith(`${name}.`));
    return changeSession({ axes: textOf(wanted), trim: textOf(others) });
  }
  return field(label, deliberate(picker(choices, chosen, pick)));
}

/** @param {string} axis */
function trimSliders(axis) {
  return TRIMS.map(({ name, label, usual, min, max }) => {
    const read = () => Number(trims()[`${axis}.${name}`] ?? usual);
    const set = (/** @type {number} */ value) =>
      changeSession({ trim: textOf(Object.entries({ ...trims(), [`${axis}.${name}`]: value })) });
    return field(() => `${label} of ${axis}: ${fixed(read(), 2)}`, slider(read, set, { min, max, step: 0.05 }));
  });
}

export function axesForm() {
  const client = clientFor(["control"]);
  screenSignal().addEventListener("abort", () => client.close());
  /** @type {string | null} */
  let reason = null;
  /** @param {string} axis */
  function meter(axis) {
    const value = () => client.axes[axis] ?? 0;
    const span = () => `margin-left: ${50 + 50 * Math.min(0, value())}%; width: ${50 * Math.abs(value())}%`;
    const parts = [h("div", { class: "fill", style: span }), h("div", { class: "mark", style: "left: 50%" })];
    const figure = h("span", { role: "meter", "aria-label": axis, "aria-valuenow": value }, () => fixed(value(), 2));
    return [h("div", { class: "bar axis" }, axis, h("div", { class: "track" }, parts), figure), row(trimSliders(axis))];
  }
  const names = () => axes().map(([name]) => name);
  const why = h(
    "div",
    { class: "line soft" },
    () => reason && names().length > 0 && inConsoleWords(`At 0: ${reason}.`),
  );
  const meters = h("div", {}, [keyed(names, (all) => all.map(meter)), why]);
  client.on("control", (event) => {
    reason = event.reason;
    redraw(meters);
  });
  const untrim = button("Reset the trims", () => changeSession({ trim: null }), {
    disabled: () => !store.session?.trim,
  });
  return [
    row(axisPicker(0, "Left to right", " ↔ "), axisPicker(1, "Down to up", " ↕ ")),
    problemPlace(),
    meters,
    soft("Zero, gain and dead zone come from the model's held-out trials. Apps get these axes too, as trimmed here."),
    row(untrim),
  ];
}
