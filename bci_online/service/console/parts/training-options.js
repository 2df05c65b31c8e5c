// @ts-check
// The options of a training's method, drawn from the service's own description of them.

/** @import { Control } from "../types.js" */

import { field, h, numberInput, options, row } from "../dom.js";
import { api } from "../store.js";

const SWITCH = { true: "Yes", false: "No" };

/** @param {Control} control */
function inputsFor({ kind, title, choices }) {
  const optional = (least = 0, most = 60) =>
    Object.assign(numberInput(least, most), { required: false, placeholder: "Default" });
  if (kind === "number") return [optional()];
  if (kind === "span")
    return ["from", "to"].map((end) =>
      Object.assign(optional(-30, 30), { ariaLabel: `${title} ${end}`, placeholder: end }),
    );
  return [h("select", {}, options([["", "Default"], ...Object.entries(kind === "flag" ? SWITCH : choices)]))];
}

/**
 * @param {Control} control
 * @param {string[]} texts
 */
function requested({ kind, title }, texts) {
  if (texts.every((text) => !text)) return null;
  if (texts.some((text) => !text)) throw new Error(`${title} needs both its start and its end, or neither.`);
  if (kind === "span") return texts.map(Number);
  return kind === "number" ? Number(texts[0]) : kind === "flag" ? texts[0] === "true" : texts[0];
}

/** @param {Record<string, string>} preset values by name, for the options that do not begin at their default */
export async function trainingOptions(preset) {
  /** @type {Control[]} */
  const controls = await api("GET", "/training-options");
  const fields = controls.map((control) => ({ control, inputs: inputsFor(control) }));
  for (const { control, inputs } of fields)
    for (const input of inputs)
      Object.assign(input, { name: control.name, title: control.help, value: preset[control.name] ?? "" });
  return {
    element: h(
      "div",
      { class: "options" },
      fields.map(({ control, inputs }) => field(control.title, (inputs.length === 1 && inputs[0]) || row(inputs))),
    ),
    textOf: (/** @type {string} */ name) => fields.find(({ control }) => control.name === name)?.inputs[0]?.value,
    request: () =>
      Object.fromEntries(
        fields.map(({ control, inputs }) => [
          control.name,
          requested(
            control,
            inputs.map((input) => input.value),
          ),
        ]),
      ),
  };
}
