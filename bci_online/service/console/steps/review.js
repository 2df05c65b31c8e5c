// @ts-check

/** @import { Model, OnLeave } from "../types.js" */

import {
  button,
  card,
  empty,
  field,
  fill,
  fixed,
  guarded,
  h,
  heading,
  link,
  notice,
  options,
  percent,
  route,
  row,
  thenGo,
  tile,
} from "../dom.js";
import { sourceMap } from "../parts/head-map.js";
import { figureTiles } from "../parts/results.js";
import { listenForPause } from "../pause.js";
import { api, changeSession, recall, remember, slowApi, store } from "../store.js";
import { download, modelNames, ownerOf, pathOf, save } from "../study.js";
import { fileOf, inConsoleWords } from "../words.js";

const MAP_KEY =
  "Where the source that the model relies on shows: the stronger, the larger. The two colours are opposite signs.";

/** @param {Model} model */
function freeControlTile({ summary, threshold }) {
  const paced = summary?.estimate?.self_paced;
  if (threshold === 1) return tile("Off", "free control");
  return paced && tile(percent(paced.hit_rate), `free-control hits, ${fixed(paced.false_per_min)} false a minute`);
}

/**
 * @param {NonNullable<Model["summary"]>} summary
 * @param {{ flagged: boolean, verdict: string }} check
 * @param {Record<string, number[]>} electrodes
 */
function sourceCard({ source_check: sources, settings }, { flagged, verdict }, electrodes) {
  const isAnother = flagged && sources?.relies_on && sources.relies_on !== "motor";
  return card(
    isAnother ? "▲ Not only the motor cortex" : flagged ? "▲ Depends on the cue" : "Source check",
    flagged ? notice(verdict) : h("p", {}, verdict),
    sources?.relies_on && [sourceMap(sources.pattern, electrodes), h("small", {}, MAP_KEY)],
    isAnother && settings.sources !== "motor" && row(link(route("train", "motor"), "Train on the motor cortex only")),
  );
}

/**
 * @param {Model} model
 * @param {Record<string, number[]>} electrodes
 * @param {Element} problem
 */
function verdict(model, electrodes, problem) {
  if (!model.summary) return notice(model.error ?? "");
  const { estimate, advice, warnings } = model.summary;
  const check = model.summary.source_check ?? model.summary.cue_dependence;
  const works = !estimate || estimate.accuracy > estimate.chance_threshold;
  const use = guarded(problem, async () => {
    const [owner, present] = [ownerOf(model.name), store.session?.participant];
    if (owner && owner !== present)
      throw new Error(`This model is ${owner}'s. Start a sitting for them first, under People.`);
    await thenGo(() => changeSession({ model: model.name }).then(() => "run"));
  });
  const title = !estimate ? "A starter model" : works ? "✓ Above chance" : "✕ Not above chance";
  const notices = warnings.filter((text) => text !== advice && text !== check?.verdict).map(notice);
  const actions = row(
    button("Run this model", use, works && !check?.flagged),
    link("calibrate", "Record more", !works),
  );
  return [
    estimate && h("div", { class: "tiles" }, figureTiles(estimate, "held-out trials"), freeControlTile(model)),
    h(
      "div",
      { class: check ? "columns even" : "columns whole" },
      card(title, h("p", {}, inConsoleWords(advice)), h("p", {}, estimate?.questions_verdict), notices, actions),
      check && sourceCard(model.summary, check, electrodes),
    ),
  ];
}

/**
 * The report from its first section on, since the page above it shows the rest.
 * @param {string} page
 */
function reportFrame(page) {
  const frame = h("iframe", { title: "Report", sandbox: "allow-same-origin", srcdoc: page });
  frame.onload = () => {
    const { contentWindow: view, contentDocument: report } = frame;
    if (!view || !report) return;
    listenForPause(view);
    const firstSection = report.querySelector("h2");
    while (firstSection?.previousElementSibling) firstSection.previousElementSibling.remove();
    frame.style.height = `${report.documentElement.scrollHeight + 4}px`;
  };
  return frame;
}

/** @type {(names: string[], chosen?: string | null) => HTMLOptionElement[]} */
const choices = (names, chosen) =>
  options(
    names.map((name) => [name, fileOf(name)]),
    chosen,
  );

/**
 * @param {OnLeave} onLeave
 * @param {string} named in the address, or else empty
 */
export function review(onLeave, named) {
  const [problem, body, report] = [notice(), h("div", {}, empty("Loading…")), h("div")];
  const picker = h("select", { onchange: guarded(problem, show) });
  let hasLeft = false;
  onLeave(() => {
    hasLeft = true;
  });
  let page = "";
  const saving = button("Save the report", () =>
    save(new Blob([page], { type: "text/html" }), fileOf(picker.value).replace(/\.bci$/, ".html")),
  );
  const figures = button(
    "Save the figures",
    guarded(problem, () =>
      download(`${pathOf("models", picker.value)}/figures`, fileOf(picker.value).replace(/\.bci$/, "-figures.zip")),
    ),
  );
  const picking = row(field("Model", picker), saving, figures);

  async function show() {
    const name = picker.value;
    if (named && !hasLeft) history.replaceState(null, "", `#${route("review", name)}`);
    saving.disabled = figures.disabled = true;
    fill(body);
    fill(report);
    const [model, electrodes] = /** @type {[Model, Record<string, number[]>]} */ (
      await Promise.all([api("GET", pathOf("models", name)), api("GET", "/electrodes")])
    );
    if (picker.value !== name) return;
    remember("model", name);
    figures.disabled = !model.summary?.estimate;
    fill(body, verdict(model, electrodes, problem));
    fill(report, model.summary?.estimate && empty("Drawing the report…"));
    if (model.error) return;
    /** @type {string} */
    const drawn = await slowApi("GET", `${pathOf("models", name)}/report`);
    if (picker.value !== name) return;
    [page, saving.disabled] = [drawn, false];
    fill(report, model.summary?.estimate && reportFrame(page));
  }

  guarded(problem, async () => {
    const names = await modelNames((named && ownerOf(named)) || store.session?.participant).finally(() => fill(body));
    picking.hidden = !names.length;
    if (named && !names.includes(named)) {
      fill(picker, h("option", { value: "", disabled: true, selected: true }, "Choose another"), choices(names));
      saving.disabled = figures.disabled = true;
      throw new Error(
        `There is no model ${fileOf(named)}. It may have been renamed, given to someone else, or removed.`,
      );
    }
    if (!names.length) return fill(body, card("", empty("There is no model yet."), row(link("train", "Go to Train"))));
    fill(picker, choices(names, named || recall("model", store.session?.model)));
    return show();
  })();
  return [heading("Review", "How the decoder did on trials that it had not seen."), picking, problem, body, report];
}
