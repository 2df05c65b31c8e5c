// @ts-check

import { button, field, form, link, options, route } from "../controls.js";
import { h, keyed, when } from "../dom.js";
import { card, columns, empty, heading, notice, row, soft, stack } from "../layout.js";
import { confusionTable, doseInWords, figureTiles } from "../parts/results.js";
import { timeline } from "../parts/timeline.js";
import { fetched, get, slowApi } from "../store.js";
import { modelNames, ownerOf, pathOf } from "../study.js";
import { fileChoices, fileOf } from "../words.js";

const TITLES = { feedback: "Feedback run, begun with", test: "Test of", scored: "Scored afterwards with" };

/** @type {(result: Api.Result, show: (scorer: string) => unknown) => HTMLElement} `show` draws its decisions */
function resultCard(result, show) {
  const showing = button("Show its decisions", () => show((result.kind === "scored" && result.model) || ""));
  const figures = h("div", { class: "tiles" }, figureTiles(result, "trials"));
  return card(
    `${TITLES[result.kind]} ${fileOf(result.model ?? "a model")}`,
    result.trained_on && notice("The model has learnt from this run, so the score is too high, and is not plotted."),
    columns("", figures, h("div", {}, confusionTable(result), row(showing))),
    result.dose.stimulations > 0 && h("p", {}, `Dose: ${doseInWords(result.dose)}.`),
  );
}

/** @param {string} name */
export function pastRun(name) {
  const [path, owner] = [pathOf("recordings", name), ownerOf(name)];
  const [stored, models] = [fetched(() => get("/recordings/{name}/results", name)), fetched(() => modelNames(owner))];
  let scorer = ""; // the model whose decisions are drawn, if not the recorded ones
  /** @type {(model: string) => Promise<Api.Timeline>} */
  const read = (model) => slowApi("GET", `${path}/timeline${model && `?model=${encodeURIComponent(model)}`}`);
  const run = fetched(read, () => scorer);
  const drawing = (own = run()) =>
    own && [scorer && soft(`The decisions are those of ${fileOf(scorer)}.`), timeline(own)];
  const drawn = card(
    "",
    () => run.isAwaited() && empty("Reading the run…"),
    keyed(
      () => run() && scorer,
      () => drawing(),
    ),
  );
  /** @param {string} model */
  function show(model) {
    scorer = model;
    drawn.scrollIntoView({ block: "center" });
  }
  const results = keyed(stored, (all) => all && [all.result, ...all.scores].map((own) => own && resultCard(own, show)));

  let [isScoring, warnings] = [false, /** @type {string[]} */ ([])];
  async function score() {
    [isScoring, warnings] = [true, []];
    /** @type {Promise<Api.Schemas["Scored"]>} */
    const scored = slowApi("POST", `${path}/results`, { model: model.value });
    ({ warnings } = await scored.finally(() => (isScoring = false)));
    await stored.again();
  }
  const model = h("select", { required: true }, () => options(fileChoices(models() ?? [])));
  const start = h("button", { disabled: () => isScoring || !model.value }, "Score");
  const outcome = () => (isScoring ? empty("Running the model over it…") : warnings.map(notice));
  const scoring = card("", form(score, row(field("Score it with another model", model), start)), outcome);
  const back = owner ? link(route("people", owner), `Back to ${owner}`, false) : link("files", "Back to Files", false);
  const whose = owner ? `${owner}, ${name.split(":")[1]}` : "Nobody's run";
  return [heading(fileOf(name), whose), when(stored, stack(drawn, results, scoring)), row(back)];
}
