// @ts-check

import { button, check, field, form, link, PRIMARY, picker, route } from "../controls.js";
import { h, keyed, when } from "../dom.js";
import { card, columns, heading, notice, p, problemPlace, row, soft } from "../layout.js";
import { channelPicker } from "../parts/channel-picker.js";
import { cueSource } from "../parts/cue-source.js";
import { markerPicker } from "../parts/marker-picker.js";
import { runPicker } from "../parts/run-picker.js";
import { trainingOptions } from "../parts/training-options.js";
import { change, drafted, fetched, get, store } from "../store.js";
import { protocolChoices, whyFailed } from "../study.js";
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

/** @param {{ get: () => string, set: (name: string) => void }} prior */
function priorPicker(prior) {
  const cohorts = fetched(async () =>
    (await get("/models")).filter(({ summary }) => summary?.cohort && !summary.trials),
  );
  const choices = () => [["", "Nothing"], ...(cohorts() ?? []).map(({ name }) => [name, name])];
  return when(() => cohorts()?.length || prior.get(), row(field("Start from", picker(choices, prior.get, prior.set))));
}

export function train() {
  const [protocolName, prior] = [drafted("protocol", () => ""), drafted("prior", () => "")];
  const protocols = fetched(() => get("/protocols"));
  const protocol = () => protocols()?.find((file) => file.name === protocolName.get())?.protocol ?? null;
  const choices = () => [["", "None"], ...protocolChoices(protocols() ?? [])];
  const protocolList = picker(choices, protocolName.get, protocolName.set);
  const source = cueSource();
  const runs = runPicker(source);
  const markers = markerPicker({ runs, source, protocol, dropProtocol: () => protocolName.set("") });
  const [channels, method] = [channelPicker(runs.contents, protocol), trainingOptions()];
  const name = h("input", { required: true, value: datedName("model") });
  const mix = h("input", { type: "checkbox", required: true });
  const mixing = keyed(runs.mixture, (what) => {
    mix.checked = false;
    return what && check(mix, `Yes, mix ${what} in one model`);
  });

  async function start() {
    const ticked = await runs.request();
    if (!settings.reportValidity()) return; // the runs that have been read meanwhile may not mix
    const reading = {
      protocol: protocolName.get() || null,
      ...source.request(ticked.recordings),
      ...markers.request(),
      ...channels.request(),
    };
    const model = { model: name.value, mix_participants: mix.checked, prior: prior.get() || null, ...method.request() };
    await change("POST", "/trainings", { ...ticked, ...reading, ...model });
    name.value = datedName("model");
  }

  const starting = [mixing, row(h("button", { ...PRIMARY, disabled: isTraining }, "Train")), problemPlace()];
  const settings = form(
    start,
    method.elements,
    priorPicker(prior),
    row(field("Name of the model", name)),
    starting,
    progress(),
  );
  const recordings = card("Recordings", runs.elements, problemPlace());
  const ofCues = [field("Protocol", protocolList), markers.elements, source.elements(runs)];
  const contents = card("Trials and channels", ofCues, channels.elements);
  return [heading("Train", LEAD), columns("training", recordings, contents, card("Settings", settings))];
}
