// @ts-check
// A run's result: its figures, its confusion matrix, and many of them as a plot of progress.

import { route } from "../controls.js";
import { h } from "../dom.js";
import { bold, columns, empty, small, soft, table, tile } from "../layout.js";
import { counted, fileOf, fixed, percent } from "../words.js";

export const ENOUGH_TRIALS = 20;

/** @param {Api.Figures} figures */
const isEstablished = ({ trials, accuracy, chance_threshold, trained_on }) =>
  trials >= ENOUGH_TRIALS && accuracy > chance_threshold && !trained_on;

/** @param {Api.Figures} figures */
function whyNoItr({ trials, trained_on }) {
  if (trained_on) return "the model's own training run";
  return trials < ENOUGH_TRIALS ? "too few trials" : "not above chance";
}

/** @param {Partial<Api.Schemas["StoredRun"]>} run what stands for it in the history, which is never a score by a model that learnt from it */
export const resultOf = ({ result, scores }) => result ?? scores?.findLast((score) => !score.trained_on);

/** @param {Api.Figures} figures */
export const itrsInWords = (figures) =>
  isEstablished(figures)
    ? `${fixed(figures.itr_bits_per_min)} / ${fixed(figures.itr_wall_bits_per_min)}`
    : whyNoItr(figures);

/**
 * @param {Api.Figures} figures
 * @param {string} trials what kind they are
 */
export function figureTiles(figures, trials) {
  const doubt = figures.accuracy_interval ? ` (${figures.accuracy_interval.map(percent).join(" to ")})` : "";
  const apart = figures.not_counted ? `, and ${figures.not_counted} cut off and not counted` : "";
  /** @type {(value: number | null, span: string) => HTMLElement} */
  const itr = (value, span) =>
    isEstablished(figures)
      ? tile(fixed(value), `bits/min, ${span}`)
      : tile("–", `bits/min, ${span}: ${whyNoItr(figures)}`);
  return [
    tile(percent(figures.accuracy), `accuracy on ${figures.trials} ${trials}${doubt}${apart}`),
    tile(percent(figures.chance_threshold), "is what guessing can reach"),
    itr(figures.itr_bits_per_min, "cue to decision"),
    itr(figures.itr_wall_bits_per_min, "cue to next cue"),
  ];
}

/** @param {Api.Result["dose"]} dose */
export function doseInWords({ stimulations, stimulation_s, stimulation_delay_s }) {
  const delay = stimulation_delay_s === null ? "" : `, ${fixed(stimulation_delay_s, 2)} s after the cue`;
  return `${counted(stimulations, "stimulation")}, ${fixed(stimulation_s)} s in all${delay}`;
}

/** @param {Api.Result} result */
export function confusionTable({ classes, confusion, abstentions }) {
  const rows = confusion.map((counts, cued) => [
    classes[cued],
    ...counts.map((count, answer) => (answer === cued ? bold(count) : count)),
  ]);
  return [
    table(["Cued ↓, answered →", ...classes], rows),
    abstentions > 0 && soft(`${abstentions} more got no answer, and count as wrong.`),
  ];
}

const [WIDTH, HEIGHT, LEFT, TOP, BOTTOM] = [860, 230, 68, 12, 30];
/** @param {number} share */
const heightOf = (share) => TOP + (1 - share) * (HEIGHT - TOP - BOTTOM);

/**
 * @param {{ name: string, result: Api.Result }} run
 * @param {number} x
 * @param {number} step between two runs
 */
function point({ name, result }, x, step) {
  const [low, high] = result.accuracy_interval ?? [result.accuracy, result.accuracy];
  const [y, half] = [heightOf(result.accuracy), Math.min(14, step / 2)];
  const onclick = () => {
    location.hash = route("files", name);
  };
  return h(
    "g",
    { onclick },
    h("title", {}, `${fileOf(name)}: ${percent(result.accuracy)} of ${result.trials} trials`),
    h("path", { class: "doubt", d: `M${x} ${heightOf(low)}V${heightOf(high)}` }),
    h("path", { class: "chance", d: `M${x - half} ${heightOf(result.chance_threshold)}h${2 * half}` }),
    result.kind === "feedback"
      ? h("circle", { cx: x, cy: y, r: 5 })
      : h("rect", { class: result.kind, x: x - 5, y: y - 5, width: 10, height: 10 }),
  );
}

/** @param {Api.Day[]} days */
const runsWithResults = (days) =>
  days.flatMap(({ day, runs }) =>
    runs.flatMap((run) => {
      const result = resultOf(run);
      return result ? { day, name: run.name, result } : [];
    }),
  );

/**
 * The frame that both plots share: lines across with their values, and a line down where each day begins.
 * @param {{ day: string }[]} runs
 * @param {{ y: number, text: string, isZero?: boolean }[]} levels
 * @param {object} attributes
 * @param {unknown} points
 */
function plot(runs, levels, attributes, points) {
  const across = levels.map(({ y, text, isZero }) => [
    h("path", { class: isZero ? "zero" : "grid", d: `M${LEFT} ${y}H${WIDTH}` }),
    h("text", { x: LEFT - 5, y: y + 5, "text-anchor": "end" }, text),
  ]);
  const step = (WIDTH - LEFT) / runs.length;
  const firsts = runs.flatMap(({ day }, at) => (day === runs[at - 1]?.day ? [] : { day, x: LEFT + at * step }));
  const everyNth = Math.ceil(firsts.length / 8);
  const down = firsts.map(({ day, x }, index) => [
    h("path", { class: "grid", d: `M${x} ${TOP}V${HEIGHT - 8}` }),
    index % everyNth === 0 && h("text", { x: x + 5, y: HEIGHT - 10 }, day),
  ]);
  return h(
    "svg",
    { class: "plot", viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", ...attributes },
    across,
    down,
    points,
  );
}

/**
 * A plot for each class of how far mu fell over each hand area. Nothing, if no run has measured that.
 * @param {Api.Day[]} days
 */
export function desynchronisationPlots(days) {
  const runs = runsWithResults(days).filter(({ result }) => Object.keys(result.erd).length);
  const step = (WIDTH - LEFT) / runs.length;
  /** @param {number} change in per cent */
  const yOf = (change) => heightOf((Math.min(change, 100) + 100) / 200);
  const levels = [-100, -50, 0, 50, 100].map((change) => ({
    y: yOf(change),
    text: change === 100 ? "≥100%" : `${change}%`,
    isZero: !change,
  }));
  /** @param {string} cue */
  function plotOf(cue) {
    const points = runs.map(({ name, result: { erd } }, index) => {
      if (!Object.hasOwn(erd, cue)) return null;
      const [x, { mu_c3_pct: c3, mu_c4_pct: c4, laterality }] = [LEFT + (index + 0.5) * step, erd[cue]];
      return h(
        "g",
        {},
        h("title", {}, `${fileOf(name)}: C3 ${fixed(c3, 0)}%, C4 ${fixed(c4, 0)}%, laterality ${fixed(laterality, 2)}`),
        h("circle", { class: "c3", cx: x - 4, cy: yOf(c3), r: 5 }),
        h("rect", { class: "c4", x: x - 1, y: yOf(c4) - 5, width: 10, height: 10 }),
      );
    });
    const attributes = { class: "plot half", "aria-label": `Mu power in ${cue}` };
    return h("div", {}, bold(`Cued ${cue}`), plot(runs, levels, attributes, points));
  }
  const cues = [...new Set(runs.flatMap(({ result }) => Object.keys(result.erd)))];
  const key = "Mu power against the 2 s before the cue, as each run's median. ● C3, ■ C4. Imagery should lower it.";
  return cues.length ? [small(key), columns("even", cues.map(plotOf))] : null;
}

/** @param {Api.Day[]} days */
export function progressPlot(days) {
  const runs = runsWithResults(days);
  if (!runs.length) return empty("Tests and feedback runs will be plotted here.");
  const step = (WIDTH - LEFT) / runs.length;
  const levels = [0, 0.25, 0.5, 0.75, 1].map((share) => ({ y: heightOf(share), text: percent(share) }));
  const points = runs.map((run, index) => point(run, LEFT + (index + 0.5) * step, step));
  const label = `Accuracy of ${runs.length} runs, the last at ${percent(runs.at(-1)?.result.accuracy)}`;
  const key = "Accuracy with its 95% interval. ● feedback run, ■ test, □ scored afterwards.";
  return [plot(runs, levels, { "aria-label": label }, points), small(key, " Guessing can reach the orange line.")];
}
