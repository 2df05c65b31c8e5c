// @ts-check

import { button, check, field, form, link, PRIMARY, picker, route } from "../controls.js";
import { h, keyed, when } from "../dom.js";
import { card, columns, heading, notice, p, problemPlace, row, soft } from "../layout.js";
import { channelPicker } from "../parts/channel-picker.js";
import { markerPicker } from "../parts/marker-picker.js";
import { runPicker } from "../parts/run-picker.js";
import { trainingOptions } from "../parts/training-options.js";
import { change, fetched, get, participant, store } from "../store.js";
import { markersOf, ownCalibration, ownerOf, protocolChoices, whyFailed } from "../study.js";
import { datedName, fileOf, percent } from "../words.js";

const LEAD = "Tick the runs to learn from. Those of earlier days help today's. A running session is not disturbed.";

const isTraining = () => store.training?.state === "running";

function progress() {
  const step = p(() => `${store.training?.step}… ${percent(store.training?.progress)}`);
  const bar = h("progress", { max: 1, "aria-label": "Training progress", value: () => store.training?.progress });
  const cancel = button("Cancel", () => change("DELETE", `/trainings/${store.training?.id}`));
  function outcome(job = store.training) {
    if (!job || job.dismissed || isTraining()) return;
    if (job.state !== "done") return job.error ? notice(whyFailed(job)) : soft("The training was cancelled.");
    return [p(`✓ ${fileOf(job.model)} is ready.`), row(link(route("review", job.model), "Next: review"))];
  }
  return h("div", { "aria-live": "polite" }, when(isTraining, step, bar, row(cancel)), outcome);
}

/** @param {string} [modelName] gives the runs to tick at first: those of this model, or else of the last calibration */
async function usualRuns(modelName) {
  const model = modelName ? await get("/models/{name}", modelName).catch(() => null) : null;
  const calibration = ownCalibration();
  const files = model?.summary?.sources.map((source) => source.name) ?? calibration?.files ?? [];
  return {
    code: (model?.summary ? ownerOf(model.name) : participant()) ?? "",
    planned: model?.summary ? markersOf(model) : (calibration?.plan.classes ?? {}),
    isWanted: (/** @type {string} */ name) => files.includes(model?.summary ? fileOf(name) : name),
  };
}

/** @type {(sources?: string, modelName?: string) => unknown} with both, to train that model again on those sources */
export function train(sources = "", modelName) {
  let protocolName = "";
  const protocols = fetched(() => get("/protocols"));
  const protocol = () => protocols()?.find((file) => file.name === protocolName)?.protocol ?? null;
  const choices = () => [["", "None"], ...protocolChoices(protocols() ?? [])];
  const protocolList = picker(
    choices,
    () => protocolName,
    (name) => (protocolName = name),
  );
  const usual = fetched(() => usualRuns(modelName));
  const runs = runPicker(usual);
  const planned = () => usual()?.planned ?? {};
  const markers = markerPicker({ runs: runs.contents, planned, protocol, dropProtocol: () => (protocolName = "") });
  const [channels, method] = [channelPicker(runs.contents, protocol), trainingOptions({ sources })];
  const name = h("input", { required: true, value: datedName("model") });
  const mix = h("input", { type: "checkbox", required: true });
  const mixing = keyed(runs.mixture, (what) => {
    mix.checked = false;
    return what && check(mix, `Yes, mix ${what} in one model`);
  });

  async function start() {
    const ticked = await runs.request();
    if (!settings.reportValidity()) return; // the runs that have been read meanwhile may not mix
    const reading = { protocol: protocolName || null, ...markers.request(), ...channels.request() };
    const model = { model: name.value, mix_participants: mix.checked, ...method.request() };
    await change("POST", "/trainings", { ...ticked, ...reading, ...model });
    name.value = datedName("model");
  }

  const starting = [mixing, row(h("button", { ...PRIMARY, disabled: isTraining }, "Train")), problemPlace()];
  const settings = form(start, method.elements, row(field("Name of the model", name)), starting, progress());
  const recordings = card("Recordings", runs.elements, problemPlace());
  const contents = card("Trials and channels", field("Protocol", protocolList), markers.elements, channels.elements);
  return [heading("Train", LEAD), columns("training", recordings, contents, card("Settings", settings))];
}
