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
import { byDay, runPicker } from "../parts/run-picker.js";
import { trainingOptions } from "../parts/training-options.js";
import { api, recall, refresh, remember, store, watch } from "../store.js";
import { ownCalibration, ownerOf, pathOf } from "../study.js";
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
    if (!job) return recall("training") && notice("The service was restarted during the training. Train again.");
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
      const job =
        store.trainings.find((training) => training.state === "running") ??
        store.trainings.find((training) => training.id === recall("training"));
      start.disabled = job?.state === "running";
      bar.value = job?.progress ?? 0;
      step.textContent = `${job?.step}… ${percent(job?.progress)}`;
      redraw(place, [job?.id, job?.state], () => draw(job));
    }),
  );
  return place;
}

/**
 * @param {OnLeave} onLeave
 * @param {string} sources in the address, or else empty
 */
export function train(onLeave, sources) {
  const [problem, fileProblem, explained] = [notice(), notice(), h("small")];
  const protocol = h("select", {}, options([["", "None: use the markers as picked"]]));
  const methodPlace = h("div", { onchange: explain });
  /** @type {Awaited<ReturnType<typeof trainingOptions>> | undefined} */
  let method;
  function explain() {
    const decoder = method?.textOf("decoder") || (method?.textOf("recipe") ? "" : "fgsft");
    const slides =
      ["same", decoder].includes(method?.textOf("sliding_decoder") || "fgsft") && !method?.textOf("window");
    fill(explained, DECODERS.get(decoder), decoder && TIMED.has(decoder) && !slides && " Timed from the cue.");
  }
  const name = h("input", { required: true, value: datedName("model") });
  const [start, mix] = [h("button", { class: "primary" }, "Train"), h("input", { type: "checkbox", required: true })];
  const mixing = h("div");
  const [markers, channels] = [markerPicker(ownCalibration()?.plan.classes ?? {}), channelPicker()];
  /** @type {string[]} */
  let leftOut = [];
  const runs = runPicker(fileProblem, (contents) => {
    markers.show(contents);
    channels.show(contents, leftOut);
    const owners = [...new Set([...runs.chosen].map((file) => ownerOf(file) ?? "nobody"))];
    redraw(mixing, owners, () => {
      mix.checked = false;
      return owners.length > 1 && check(mix, `Yes, mix the runs of ${owners.join(" and ")} in one model`);
    });
  });

  const onsubmit = guarded(problem, async () => {
    if (!runs.chosen.size) throw new Error("Tick one or more recordings first.");
    /** @type {Job} */
    const job = await api("POST", "/trainings", {
      ...byDay(runs.chosen),
      ...(protocol.value ? { protocol: protocol.value } : markers.request()),
      ...channels.request(),
      model: name.value,
      mix_participants: mix.checked,
      ...method?.request(),
    });
    await refresh();
    remember("training", job.id);
    remember("model", job.model);
    name.value = datedName("model");
  });

  guarded(problem, async () => {
    const [decoders, protocols] = /** @type {[Record<string, string>, ProtocolFile[]]} */ (
      await Promise.all([api("GET", "/decoders"), api("GET", "/protocols")])
    );
    for (const [key, line] of Object.entries(decoders)) DECODERS.set(key, DECODERS.get(key) ?? line);
    method = await trainingOptions({ sources });
    fill(methodPlace, method.element);
    protocol.append(
      ...options(protocols.flatMap((file) => (file.protocol ? [[file.name, file.protocol.title || file.name]] : []))),
    );
    if (!store.session?.model) return;
    /** @type {Model} */
    const inUse = await api("GET", pathOf("models", store.session.model));
    leftOut = inUse.summary?.left_out.map((entry) => entry.channel) ?? [];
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
      { class: "columns three" },
      card("Recordings", runs.elements, fileProblem),
      card("Trials and channels", markers.elements, row(field("Protocol", protocol)), channels.elements),
      card("Settings", settings),
    ),
  ];
}
