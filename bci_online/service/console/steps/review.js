// @ts-check

import { button, field, link, PRIMARY, picker, route, thenGo } from "../controls.js";
import { h, keyed, when } from "../dom.js";
import { card, columns, empty, heading, notice, p, problemPlace, row, small, soft, tile } from "../layout.js";
import { sourceMap } from "../parts/head-map.js";
import { figureTiles } from "../parts/results.js";
import { listenForPause } from "../pause.js";
import { change, changeSession, fetched, get, participant, slowApi, store } from "../store.js";
import { dismissTraining, download, endedTraining, modelNames, ownerOf, pathOf, save } from "../study.js";
import { datedName, fileChoices, fileOf, fixed, inConsoleWords, percent } from "../words.js";

const MAP_KEY =
  "Where the source that the model relies on shows: the stronger, the larger. The two colours are opposite signs.";

/** @param {Api.Model} model */
function freeControlTile({ summary, threshold }) {
  const paced = summary?.estimate?.self_paced;
  if (threshold === 1) return tile("Off", "free control");
  return paced && tile(percent(paced.hit_rate), `free-control hits, ${fixed(paced.false_per_min)} false a minute`);
}

/** @param {string} name of the model whose runs and recipe are used again */
const trainOnMotorCortex = (name) =>
  thenGo(async () => {
    const model = datedName(`${fileOf(name).replace(/(-\d{8}-\d{6})?\.bci$/, "")}-motor`);
    await change("POST", `${pathOf("models", name)}/trainings`, { model, sources: "motor" });
    return "train";
  });

/** @param {NonNullable<Api.Model["summary"]>} summary */
function methodInWords({ decoder, settings, cohort, trials }) {
  const prior = cohort && trials > 0 && `a cohort with ${percent(Math.abs(cohort.weight))} of the weight`;
  return `Decoder: ${[decoder, settings.sources === "motor" && "motor cortex only", prior].filter(Boolean).join(", ")}.`;
}

/** @type {(model: Api.Model, check: { flagged: boolean, verdict: string }) => HTMLElement} */
function sourceCard({ name, summary }, { flagged, verdict }) {
  const sources = summary?.source_check;
  const isAnother = flagged && sources?.relies_on && sources.relies_on !== "motor";
  const isInDoubt = sources && sources.relies_on !== "motor" && verdict.includes("--sources motor");
  const again = row(button("Train on the motor cortex only", () => trainOnMotorCortex(name), PRIMARY));
  return card(
    isAnother ? "▲ Not only the motor cortex" : flagged ? "▲ Depends on the cue" : "Source check",
    flagged ? notice(verdict) : p(inConsoleWords(verdict)),
    sources?.relies_on && [sourceMap(sources.pattern), small(MAP_KEY)],
    isInDoubt && [again, problemPlace()],
  );
}

/** @param {string} model */
function use(model) {
  const owner = ownerOf(model);
  if (owner && owner !== participant())
    throw new Error(`This model is ${owner}'s. Start a sitting for them first, under People.`);
  return thenGo(() => changeSession({ model }).then(() => "run"));
}

/** @param {Api.Model | undefined} model */
function verdict(model) {
  if (!model?.summary) return notice(model?.error);
  const { estimate, advice, warnings } = model.summary;
  const check = model.summary.source_check ?? model.summary.cue_dependence;
  const works = !estimate || estimate.accuracy > estimate.chance_threshold;
  const title = !estimate ? "A starter model" : works ? "✓ Above chance" : "✕ Not above chance";
  const notices = warnings.filter((text) => text !== advice && text !== check?.verdict).map(notice);
  const running = button("Run this model", () => use(model.name), works && !check?.flagged ? PRIMARY : {});
  const actions = row(running, link("calibrate", "Record more", !works));
  const texts = [soft(methodInWords(model.summary)), p(inConsoleWords(advice)), p(estimate?.questions_verdict)];
  const advised = card(title, texts, notices, actions);
  return [
    estimate && h("div", { class: "tiles" }, figureTiles(estimate, "held-out trials"), freeControlTile(model)),
    columns(check ? "even" : "whole", advised, check && sourceCard(model, check)),
  ];
}

/** @param {string} page the report, which is shown from its first section on, since the screen shows the rest */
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

/** @param {string} name from the address. Without one, the model that was trained last, or else the one in use. */
export function review(name = "") {
  if (endedTraining()) dismissTraining().catch(() => {}); // it is then announced until it is dismissed by hand
  const names = fetched(async () => {
    const found = await modelNames(ownerOf(name) ?? participant());
    pick(name || [store.training?.model, store.session?.model, found[0]].find((own) => own && found.includes(own)));
    return found;
  });
  const screen = heading("Review", "How the decoder did on trials that it had not seen.");
  /** @param {string | null | undefined} picked goes into the address, so that a reload shows the same */
  function pick(picked) {
    name = picked ?? "";
    if (name && screen[0].isConnected) history.replaceState(null, "", `#${route("review", name)}`);
  }
  const shown = () => (names()?.includes(name) ? name : null);
  const sound = () => (model()?.summary ? shown() : null);
  const model = fetched((key) => get("/models/{name}", key), shown);
  const report = fetched(
    (key) =>
      slowApi("GET", `${pathOf("models", key)}/report`)
        .then(String)
        .then(inConsoleWords),
    sound,
  );
  const hasFigures = () => model()?.summary?.estimate;

  const stem = () => fileOf(name).replace(/\.bci$/, "");
  const saveReport = () => save(new Blob([report() ?? ""], { type: "text/html" }), `${stem()}.html`);
  const saveFigures = () => download(`${pathOf("models", name)}/figures`, `${stem()}-figures.zip`);
  const choices = () => [...(shown() ? [] : [[name, "Choose another"]]), ...fileChoices(names() ?? [])];
  const picking = row(
    field(
      "Model",
      picker(choices, () => name, pick),
    ),
    button("Save the report", saveReport, { disabled: () => !report() }),
    button("Save the figures", saveFigures, { disabled: () => !hasFigures() }),
  );
  function lacking() {
    if (!names() || shown()) return names.isAwaited() && empty("Loading…");
    if (!name) return card("", empty("There is no model yet."), row(link("train", "Go to Train")));
    return notice(`There is no model ${fileOf(name)}. It may have been renamed, given to someone else, or removed.`);
  }
  const drawing = () => report.isAwaited() && empty("Drawing the report…");
  const frame = keyed(
    report,
    (page) => page && reportFrame(page),
    (page) => page ?? "",
  );
  return [
    screen,
    when(() => names()?.length, picking),
    lacking,
    keyed(model, verdict),
    when(hasFigures, drawing, frame),
  ];
}
