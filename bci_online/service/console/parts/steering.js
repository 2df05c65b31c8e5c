// @ts-check
// A small task for free control: move the dot to the dashed square.

import { fill, h, soft } from "../dom.js";

const CELLS = 7;

/**
 * With two or more commands, the first moves left and the second right. A single command moves right and wraps.
 * @param {string[]} commands
 */
export function steering(commands) {
  const lane = h("div", { class: "lane", role: "img" });
  const score = h("p", { role: "status" });
  const [back, forth] =
    commands.length > 1
      ? commands.toSorted((a, b) => Number(b === "left") - Number(a === "left"))
      : [null, commands[0]];
  let [dot, goal, reached, moves] = [3, 5, 0, 0];

  function draw() {
    fill(
      lane,
      Array.from({ length: CELLS }, (_, cell) => h("div", { class: cell === goal && "goal" }, cell === dot && "●")),
    );
    lane.setAttribute("aria-label", `The dot is in square ${dot + 1}, and the goal in square ${goal + 1}.`);
    score.textContent = `Goals reached: ${reached}. Commands: ${moves}.`;
  }

  /** @param {string} label */
  function command(label) {
    if (label !== back && label !== forth) return;
    moves++;
    dot = back ? Math.max(0, Math.min(CELLS - 1, dot + (label === forth ? 1 : -1))) : (dot + 1) % CELLS;
    if (dot === goal) {
      reached++;
      const leftwards = back && dot > 1 && (dot > CELLS - 3 || Math.random() < 0.5);
      goal = (dot + (leftwards ? -2 : 2)) % CELLS;
    }
    draw();
  }

  draw();
  const how = `Imagine ${back ? `“${back}” to go left and ` : ""}“${forth}” to go right. Relax between steps.`;
  return {
    element: h("div", {}, soft(how), lane, score),
    command,
    keys: new Map(Object.entries({ ArrowLeft: back, ArrowRight: forth })),
  };
}
