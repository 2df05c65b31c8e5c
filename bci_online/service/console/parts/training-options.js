// @ts-check
// The options of a training's method, drawn from the service's own description of them.

/** @typedef {Api.Schemas["OptionControl"]} OptionControl */

import { field, numberInput, options } from "../controls.js";
import { h, keyed } from "../dom.js";
import { row, small } from "../layout.js";
import { drafted, fetched, get } from "../store.js";

const DECODERS = new Map(
  Object.entries({
    fgsft: "The default. It follows the motor rhythms through the whole trial, and does not lean on the cue.",
    ctssp: "Learns where, when and at which frequencies the classes differ, all at once.",
    riemann: "A quick, sturdy baseline that compares covariances in several bands.",
    csp: "The classic baseline: spatial filters in one band.",
    "ocsb-csp": "Picks the best channels and bands first, which suits large caps.",
    dsfe: "Nine models vote on spectral and covariance features. Slow to train.",
    "attention-tfcsp": "A neural network, which needs PyTorch and many trials.",
    auto: "Tries several decoders and blends those that help. The slowest.",
  }),
);
const SWITCH = { true: "Yes", false: "No" };

/** @param {OptionControl} control */
function inputsFor({ kind, title, choices }) {
  const optional = { required: false, placeholder: "Default" };
  if (kind === "number") return [numberInput(0, 60, optional)];
  /** @param {string} end */
  const endInput = (end) => numberInput(-30, 30, { ...optional, "aria-label": `${title} ${end}`, placeholder: end });
  if (kind === "span") return ["from", "to"].map(endInput);
  return [h("select", {}, options([["", "Default"], ...Object.entries(kind === "flag" ? SWITCH : choices)]))];
}

/** @type {(control: OptionControl, inputs: { value: string }[]) => unknown} */
function requested({ kind, title }, inputs) {
  const texts = inputs.map((input) => input.value);
  if (texts.every((text) => !text)) return null;
  if (texts.some((text) => !text)) throw new Error(`${title} needs both its start and its end, or neither.`);
  if (kind === "span") return texts.map(Number);
  return kind === "number" ? Number(texts[0]) : kind === "flag" ? texts[0] === "true" : texts[0];
}

export function trainingOptions() {
  const [controls, described] = [fetched(() => get("/training-options")), fetched(() => get("/decoders"))];
  /** @type {Map<string, { value: string }[]>} */
  const inputsOf = new Map();
  /** @param {OptionControl} control */
  function fieldFor(control) {
    const { name, help, title } = control;
    const inputs = inputsFor(control).map((input, index) => {
      const kept = drafted(`option ${name} ${index}`, () => "");
      input.addEventListener("change", () => kept.set(input.value));
      return Object.assign(input, { name, title: help, value: kept.get() });
    });
    inputsOf.set(name, inputs);
    return field(title, inputs.length === 1 ? inputs[0] : row(inputs));
  }
  function explanation() {
    const textOf = (/** @type {string} */ name) => inputsOf.get(name)?.[0].value;
    const decoder = textOf("decoder") || (textOf("recipe") ? "" : "fgsft");
    const slides = ["same", decoder].includes(textOf("sliding_decoder") || "fgsft") && !textOf("window");
    const timed = DECODERS.has(decoder) && !slides && " Timed from the cue."; // a plug-in is not
    return decoder && [`Decoder ${decoder}: `, DECODERS.get(decoder) ?? described()?.[decoder], timed];
  }
  const fields = keyed(controls, (all) => all?.map(fieldFor));
  const values = () => controls()?.map((own) => [own.name, requested(own, inputsOf.get(own.name) ?? [])]) ?? [];
  return {
    elements: [h("div", { class: "options" }, fields), small(explanation)],
    request: () => Object.fromEntries(values()),
  };
}
