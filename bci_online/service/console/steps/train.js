// @ts-check

/** @import { Job, Model, OnLeave, ProtocolFile } from "../types.js" */

import {
  button,
  card,
  check,
  datedName,
  field,
  fill,
  guarded,
  h,
  heading,
  link,
  notice,
  options,
  percent,
  redraw,
  route,
  row,
  soft,
} from "../dom.js";
import { channelPicker, markerPicker } from "../parts/contents-pickers.js";
import { byDay, mixture, runPicker } from "../parts/run-picker.js";
import { trainingOptions } from "../parts/training-options.js";
import { api, recall, refresh, remember, store, watch } from "../store.js";
import { ownCalibration, ownerOf, ownTraining, pathOf } from "../study.js";
import { fileOf } from "../words.js";

const DECODERS = new Map(
  Object.entries({
    fgsft: "The default. It follows the motor rhythms through the whole trial, and does not lean on the cue.",
    ctssp: "Learns where, when and at which frequencies the classes differ, all at once.",
    riemann: "A quick, sturdy baseline that compares covariances in several bands.",
    csp: "The classic baseline: spatial filters in one band.",
    "ocsb-csp": "Picks the best channels and bands first, which suits large caps.",
    dsfe: "Nine models vote on spectral and covariance features. Slow to train.",
    "attention-tfcsp": "A neural network, which needs PyTorch and many trials.",
    auto: "Tries several decoders and blends those that help. The slowest.",
  }),
);
const TIMED = new Set(DECODERS.keys()); // a plug-in is not

/**
 * @param {OnLeave} onLeave
 * @param {HTMLButtonElement} start
 * @param {Element} problem
 */
function progress(onLeave, start, problem) {
  const [place, step, bar] = [
    h("div", { "aria-live": "polite" }),
    h("p"),
    h("progress", { max: 1, "aria-label": "Training progress" }),
  ];
  /** @param {Job | undefined} job */
  function draw(job) {
    if (!job) return null;
    if (job.state === "running")
      return [
        step,
        bar,
        row(
          button(
            "Cancel",
            guarded(problem, () => api("DELETE", `/trainings/${job.id}`)),
          ),
        ),
      ];
    if (job.state === "done")
      return [h("p", {}, `✓ ${fileOf(job.model)} is ready.`), row(link(route("review", job.model), "Next: review"))];
    return job.error ? notice(job.error) : soft("The training was cancelled.");
  }
  onLeave(
    watch(() => {
      const job = store.trainings.find((training) => training.state === "running") ?? ownTraining();
      start.disabled = job?.state === "running";
      bar.value = job?.progress ?? 0;
      step.textContent = `${job?.step}… ${percent(job?.progress)}`;
      redraw(place, [job?.id, job?.state], () => draw(job));
    }),
  );
  return place;
}

function runsOfLastCalibration() {
  const calibration = ownCalibration();
  const isWanted = (/** @type {string} */ name) => Boolean(calibration?.files.includes(name));
  return { code: store.session?.participant, planned: calibration?.plan.classes ?? {}, isWanted };
}

async function runsOfReviewedModel() {
  const name = recall("model", "");
  const model = name ? /** @type {Model | null} */ (await api("GET", pathOf("models", name)).catch(() => null)) : null;
  if (!model?.summary) return null;
  const files = model.summary.sources.map((source) => source.name);
  const planned = Object.fromEntries(model.classes.map((name, index) => [name, model.markers[index]]));
  return { code: ownerOf(model.name), planned, isWanted: (/** @type {string} */ name) => files.includes(fileOf(name)) };
}

/**
 * @param {OnLeave} onLeave
 * @param {string} sources in the address, to train the model in Review again on only those; or else empty
 */
export function train(onLeave, sources) {
  const [problem, fileProblem, explained] = [notice(), notice(), h("small")];
  /** @type {ProtocolFile[]} */
  let protocols = [];
  const protocol = h("select", { onchange: showProtocol }, options([["", "None"]]));
  function showProtocol() {
    const chosen = protocols.find((file) => file.name === protocol.value)?.protocol ?? null;
    for (const picker of [markers, channels]) picker.show({ protocol: chosen });
  }
  const methodPlace = h("div", { onchange: explain });
  /** @type {Awaited<ReturnType<typeof trainingOptions>> | undefined} */
  let method;
  function explain() {
    const decoder = method?.textOf("decoder") || (method?.textOf("recipe") ? "" : "fgsft");
    const slides =
      ["same", decoder].includes(method?.textOf("sliding_decoder") || "fgsft") && !method?.textOf("window");
    fill(
      explained,
      decoder && `Decoder ${decoder}: `,
      DECODERS.get(decoder),
      decoder && TIMED.has(decoder) && !slides && " Timed from the cue.",
    );
  }
  const name = h("input", { required: true, value: datedName("model") });
  const [start, mix] = [h("button", { class: "primary" }, "Train"), h("input", { type: "checkbox", required: true })];
  const mixing = h("div");
  const channels = channelPicker();
  const markers = markerPicker(() => {
    protocol.value = "";
    showProtocol();
  });
  const runs = runPicker(fileProblem, (contents) => {
    for (const picker of [markers, channels]) picker.show({ runs: [...contents.values()] });
    redraw(mixing, mixture(runs.chosen, contents), (what) => {
      mix.checked = false;
      return what && check(mix, `Yes, mix ${what} in one model`);
    });
  });

  const onsubmit = guarded(problem, async () => {
    if (!runs.chosen.size) throw new Error("Tick one or more recordings first.");
    if (!runs.isRead()) {
      const nTicked = runs.chosen.size;
      await runs.readTicked();
      if (runs.chosen.size < nTicked) throw new Error("A run could not be used, and has lost its tick. See the list.");
      if (!settings.reportValidity()) return;
    }
    /** @type {Job} */
    const job = await api("POST", "/trainings", {
      ...byDay(runs.chosen),
      protocol: protocol.value || null,
      ...markers.request(),
      ...channels.request(),
      model: name.value,
      mix_participants: mix.checked,
      ...method?.request(),
    });
    remember("training", job.id);
    remember("training's sitting", store.session?.participant ?? null);
    remember("model", job.model);
    await refresh();
    name.value = datedName("model");
  });

  guarded(problem, async () => {
    const [decoders, files] = /** @type {[Record<string, string>, ProtocolFile[]]} */ (
      await Promise.all([api("GET", "/decoders"), api("GET", "/protocols")])
    );
    protocols = files;
    for (const [key, line] of Object.entries(decoders)) DECODERS.set(key, DECODERS.get(key) ?? line);
    method = await trainingOptions({ sources });
    fill(methodPlace, method.element);
    explain();
    protocol.append(
      ...options(protocols.flatMap((file) => (file.protocol ? [[file.name, file.protocol.title || file.name]] : []))),
    );
    if (!store.session?.model) return;
    /** @type {Model} */
    const inUse = await api("GET", pathOf("models", store.session.model));
    channels.show({ leftOut: inUse.summary?.left_out.map((entry) => entry.channel) ?? [] });
  })();
  guarded(fileProblem, async () => {
    const { code, planned, isWanted } = (sources && (await runsOfReviewedModel())) || runsOfLastCalibration();
    markers.show({ planned });
    await runs.begin(code, isWanted);
  })();
  explain();
  const settings = h(
    "form",
    { onsubmit },
    methodPlace,
    explained,
    row(field("Name of the model", name)),
    mixing,
    row(start),
    problem,
    progress(onLeave, start, problem),
  );
  return [
    heading(
      "Train",
      "Tick the runs to learn from. Those of earlier days help today's. A running session is not disturbed.",
    ),
    h(
      "div",
      { class: "columns training" },
      card("Recordings", runs.elements, fileProblem),
      card("Trials and channels", field("Protocol", protocol), markers.elements, channels.elements),
      card("Settings", settings),
    ),
  ];
}
