// @ts-check

/** @import { OnLeave, Result, StoredRun } from "../types.js" */

import {
  button,
  card,
  empty,
  field,
  fill,
  guarded,
  h,
  heading,
  link,
  notice,
  options,
  route,
  row,
  soft,
  stack,
} from "../dom.js";
import { confusionTable, figureTiles } from "../parts/results.js";
import { timeline } from "../parts/timeline.js";
import { api, slowApi } from "../store.js";
import { modelNames, ownerOf, pathOf } from "../study.js";
import { fileOf } from "../words.js";

const TITLES = { feedback: "Feedback run, begun with", test: "Test of", scored: "Scored afterwards with" };

/**
 * @param {Result} result
 * @param {HTMLElement} show the button that puts its decisions on the timeline
 */
const resultCard = (result, show) =>
  card(
    `${TITLES[result.kind]} ${fileOf(result.model ?? "a model")}`,
    result.trained_on && notice("The model has learnt from this run, so the score is too high, and is not plotted."),
    h(
      "div",
      { class: "columns" },
      h("div", { class: "tiles" }, figureTiles(result, "trials")),
      h("div", {}, confusionTable(result), row(show)),
    ),
  );

/**
 * @param {OnLeave} _
 * @param {string} name
 */
export function pastRun(_, name) {
  const [path, owner] = [pathOf("recordings", name), ownerOf(name)];
  const [problem, results, warnings, drawn] = [notice(), stack(), h("div"), h("div", {}, empty("Reading the run…"))];
  const [model, start] = [h("select", { required: true }), h("button", { disabled: true }, "Score")];

  let nDrawings = 0;
  /** @param {string | null} scorer the model whose decisions to show, or null for the recorded ones */
  async function showTimeline(scorer) {
    const [number, query] = [++nDrawings, scorer ? `?model=${encodeURIComponent(scorer)}` : ""];
    const run = await slowApi("GET", `${path}/timeline${query}`).finally(() => number === nDrawings && fill(drawn));
    if (number === nDrawings)
      fill(drawn, scorer && soft(`The decisions are those of ${fileOf(scorer)}.`), timeline(run));
  }

  /** @param {Result} result */
  function showButton({ kind, model }) {
    const show = guarded(problem, () => {
      fill(drawn, empty("Reading the run…"));
      drawn.scrollIntoView({ block: "center" });
      return showTimeline(kind === "scored" ? model : null);
    });
    return button("Show its decisions", show);
  }

  async function showResults() {
    /** @type {StoredRun} */
    const { result, scores = [] } = await api("GET", `${path}/results`);
    fill(
      results,
      [result, ...scores].map((score) => score && resultCard(score, showButton(score))),
    );
  }

  const onsubmit = guarded(problem, async () => {
    start.disabled = true;
    fill(warnings, empty("Running the model over it…"));
    try {
      /** @type {{ warnings: string[] }} */
      const scored = await slowApi("POST", `${path}/results`, { model: model.value });
      await showResults();
      fill(warnings, scored.warnings.map(notice));
    } finally {
      start.disabled = false;
      warnings.querySelector(".empty")?.remove();
    }
  });

  guarded(problem, async () => {
    await showResults().catch((error) => {
      fill(body, row(back));
      throw error;
    });
    fill(model, options((await modelNames(owner)).map((file) => [file, fileOf(file)])));
    start.disabled = !model.value;
    await showTimeline(null);
  })();
  const back = owner ? link(route("people", owner), `Back to ${owner}`, false) : link("files", "Back to Files", false);
  const scoring = h("form", { onsubmit }, row(field("Score it with another model", model), start, back));
  const body = stack(card("", drawn), results, card("", scoring, warnings));
  return [heading(fileOf(name), owner ? `${owner}, ${name.split(":")[1]}` : "Nobody's run"), problem, body];
}
