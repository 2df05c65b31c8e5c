// @ts-check
// What the person sees of a question, to be read from a metre away: which movement stands for which option, then the answer.

/** @import { Choice, Round } from "../../client.js" */

import { button, fill, h } from "../dom.js";
import { counted, howToImagine } from "../words.js";
import { ARROWS } from "./feedback.js";

/** @param {string} reason which starts with a fixed word and a colon */
export const inPlainWords = (reason) => `${reason.replace(/^\w+: (.)/, (_, letter) => letter.toUpperCase())}.`;

/**
 * A class keeps its place from round to round, and the options move.
 * @param {Round} round
 * @param {string[]} classes
 */
function sides(round, classes) {
  const place = (/** @type {string} */ name) => Number(name === "right") - Number(name === "left");
  return classes
    .toSorted((one, other) => place(one) - place(other))
    .map((name) => {
      const options = Object.keys(round.assignment).filter((option) => round.assignment[option] === name);
      const items = options.map((option) => h("li", {}, option));
      const isCrowded = options.length > 4 || options.join("").length > 60;
      return h(
        "section",
        { "aria-label": name },
        h("h2", {}, `${ARROWS.get(name) ?? ""} ${name}`),
        h("p", {}, howToImagine(name)),
        h("ul", { class: isCrowded && "crowded" }, items),
      );
    });
}

export class QuestionScreen {
  #dialog;
  /** @type {number | undefined} */
  #timer;

  /** @param {() => unknown} onClose for Esc and for the button that closes it */
  constructor(onClose) {
    this.#dialog = h("dialog", { class: "stage question", tabindex: -1, "aria-label": "Question", onclose: onClose });
    document.body.append(this.#dialog);
  }

  remove() {
    clearTimeout(this.#timer);
    this.#dialog.remove();
  }

  /**
   * @param {Round} round
   * @param {string[]} classes
   */
  showRound(round, classes) {
    const phase = h("p", { class: "phase", role: "status" }, "Find your answer");
    const footer = h("footer", {}, h("span", { role: "status" }, `Round ${round.number}`), this.#closer("Stop (Esc)"));
    this.#show(phase, h("div", { class: "sides" }, sides(round, classes)), footer);
    this.#timer = setTimeout(() => fill(phase, "Imagine now").classList.add("now"), 1000 * round.starts_in_s);
  }

  /**
   * @param {Choice} choice
   * @param {unknown[]} actions
   */
  showChoice(choice, actions) {
    const detail = choice.reason
      ? inPlainWords(choice.reason)
      : `${counted(choice.rounds, "round")}, ${Math.round(choice.seconds)} s.${choice.late ? " This answer came late." : ""}`;
    this.showMessage(choice.option ?? "No answer", detail, actions, choice.option ? "hit" : "miss");
  }

  /**
   * @param {string} headline
   * @param {string} detail
   * @param {unknown[]} actions
   */
  showMessage(headline, detail, actions, tone = "miss") {
    const parts = [h("div", { class: `cue ${tone}`, role: "status" }, headline), h("p", { class: "message" }, detail)];
    this.#show(h("div", { class: "centre" }, parts, h("div", { class: "row" }, actions, this.#closer("Close (Esc)"))));
  }

  /** @param {string} label */
  #closer(label) {
    return button(label, () => this.#dialog.close());
  }

  /** @param {unknown[]} parts */
  #show(...parts) {
    clearTimeout(this.#timer);
    fill(this.#dialog, parts);
    if (!this.#dialog.open) this.#dialog.showModal();
    this.#dialog.focus();
  }
}
