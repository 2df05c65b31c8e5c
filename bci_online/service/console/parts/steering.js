// @ts-check
// A small task for free control: move the dot to the dashed square.

import { h, redraw, screenSignal, when } from "../dom.js";
import { problemPlace, small, soft } from "../layout.js";
import { api, hear, onSimulator, store } from "../store.js";
import { messageOf } from "../words.js";
import { commandsAmong } from "./live.js";

const CELLS = 7;

/** With two or more commands, the first moves left and the second right. A single command moves right and wraps. */
function ways() {
  const commands = commandsAmong(store.session?.classes ?? []);
  const [first, second] = commands.toSorted((a, b) => Number(b === "left") - Number(a === "left"));
  return second ? { back: first, forth: second } : { back: null, forth: first };
}

/**
 * Lets the arrow keys make the simulated subject imagine, and says so.
 * @param {() => Record<string, string | null | undefined>} classOfKey
 */
export function arrowKeys(classOfKey) {
  const problem = problemPlace();
  /** @param {KeyboardEvent} event */
  function onKey({ key, repeat, target, type }) {
    const label = classOfKey()[key];
    const isElsewhere = /** @type {Element} */ (target).matches("input:not([type=range]), dialog");
    if (!label || repeat || isElsewhere || !onSimulator()) return;
    problem.replaceChildren();
    const intent = { label: type === "keydown" ? label : null };
    api("PUT", "/simulator/intent", intent).catch((error) => problem.replaceChildren(messageOf(error)));
  }
  addEventListener("keydown", onKey, { signal: screenSignal() });
  addEventListener("keyup", onKey, { signal: screenSignal() });
  const cueing = () => store.simulator.autopilot && " Until then, it cues itself.";
  return when(onSimulator, small("Hold an arrow key to make the simulated subject imagine.", cueing), problem);
}

export function steering() {
  let [dot, goal, reached, moves] = [3, 5, 0, 0];
  hear("command", ({ label }) => {
    const { back, forth } = ways();
    if (document.querySelector("dialog") || (label !== back && label !== forth)) return;
    moves++;
    dot = back ? Math.max(0, Math.min(CELLS - 1, dot + (label === forth ? 1 : -1))) : (dot + 1) % CELLS;
    if (dot === goal) {
      reached++;
      const leftwards = back && dot > 1 && (dot > CELLS - 3 || Math.random() < 0.5);
      goal = (dot + (leftwards ? -2 : 2)) % CELLS;
    }
    redraw();
  });
  const how = ({ back, forth } = ways()) =>
    `Imagine ${back ? `“${back}” to go left and ` : ""}“${forth}” to go right. Relax between steps.`;
  const cells = () =>
    Array.from({ length: CELLS }, (_, cell) => h("div", { class: cell === goal && "goal" }, cell === dot && "●"));
  const position = () => `The dot is in square ${dot + 1}, and the goal in square ${goal + 1}.`;
  const lane = h("div", { class: "lane", role: "img", "aria-label": position }, cells);
  const score = h("p", { role: "status" }, () => `Goals reached: ${reached}. Commands: ${moves}.`);
  const keys = arrowKeys(() => ({ ArrowLeft: ways().back, ArrowRight: ways().forth }));
  return when(() => ways().forth, soft(how), lane, score, keys);
}
