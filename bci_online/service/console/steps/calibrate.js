// @ts-check

/** @import { Calibration, OnLeave, Plan, ProtocolFile } from "../types.js" */

import { badChannelsInWords, cueCalibration, instructions } from "../cueing.js";
import {
  card,
  empty,
  field,
  fill,
  guarded,
  h,
  heading,
  link,
  list,
  notice,
  numberInput,
  options,
  redraw,
  row,
  soft,
  stack,
  total,
} from "../dom.js";
import { carefulStart, streamNotices } from "../parts/readiness.js";
import { Stage } from "../stage.js";
import { api, client, store, watch } from "../store.js";
import { ownCalibration, presentParticipant, resumeSitting } from "../study.js";
import { fileOf, notCounted } from "../words.js";

/** @type {Plan} */
export const DEFAULT_PLAN = {
  classes: { left: ["left"], right: ["right"] },
  trials_per_class: 15,
  n_runs: 3,
  imagery_s: 4,
  baseline_s: 15,
  pause_s: [3, 5],
};

function planForm() {
  const classes = h("input", { required: true });
  const [trials, runs] = [numberInput(1, 500, 1), numberInput(1, 50, 1)];
  const [imagery, baseline] = [numberInput(1, 30), numberInput(0, 600)];
  const pauses = [numberInput(0.5, 600), numberInput(0.5, 600)];
  /** @type {Map<string, string[]>} */
  let markers = new Map();
  return {
    rows: [
      row(
        field("Classes (rest means no command)", classes),
        field("Trials of each, per run", trials),
        field("Runs", runs),
      ),
      row(
        field("Imagery (s)", imagery),
        field("Shortest pause (s)", pauses[0]),
        field("Longest pause (s)", pauses[1]),
        field("Baseline (s)", baseline),
      ),
    ],
    /** @param {Plan} plan */
    set(plan) {
      markers = new Map(Object.entries(plan.classes));
      classes.value = [...markers.keys()].join(", ");
      trials.valueAsNumber = plan.trials_per_class;
      runs.valueAsNumber = plan.n_runs;
      imagery.valueAsNumber = plan.imagery_s ?? DEFAULT_PLAN.imagery_s;
      baseline.valueAsNumber = plan.baseline_s;
      for (const [index, input] of pauses.entries()) input.valueAsNumber = plan.pause_s[index];
    },
    /** @returns {Plan} */
    get: () => ({
      classes: Object.fromEntries(list(classes.value).map((name) => [name, markers.get(name) ?? [name]])),
      trials_per_class: Number(trials.value),
      n_runs: Number(runs.value),
      imagery_s: Number(imagery.value),
      baseline_s: Number(baseline.value),
      pause_s: pauses.map((input) => Number(input.value)).sort((a, b) => a - b),
    }),
  };
}

/** @param {Plan} plan */
export function lengthInWords(plan) {
  const trials = Object.keys(plan.classes).length * plan.trials_per_class;
  const trialS = plan.imagery_s + (plan.pause_s[0] + plan.pause_s[1]) / 2;
  const minutes = Math.ceil((plan.n_runs * (plan.baseline_s + trials * trialS)) / 60);
  return `${trials * plan.n_runs} trials, about ${minutes} min without the breaks.`;
}

/**
 * @param {(plan: Plan) => void} onChoice
 * @param {Element} problem
 */
function protocolPicker(onChoice, problem) {
  /** @type {ProtocolFile[]} */
  let protocols = [];
  const chosen = () => protocols.find((file) => file.name === picker.value)?.protocol ?? DEFAULT_PLAN;
  const picker = h("select", { onchange: () => onChoice(chosen()) }, options([["", "None: as filled in below"]]));
  guarded(problem, async () => {
    protocols = await api("GET", "/protocols");
    const usable = protocols.filter((file) => Object.keys(file.protocol?.classes ?? {}).length);
    picker.append(...options(usable.map((file) => [file.name, file.protocol?.title || file.name])));
    problem.textContent = protocols.find((file) => file.error)?.error ?? "";
  })();
  return field("Protocol", picker);
}

/**
 * @param {Calibration | null} calibration
 * @param {HTMLButtonElement} makeUp
 */
function outcome(calibration, makeUp) {
  if (!calibration) return empty("Nothing is recorded yet.");
  const { state, reason, files } = calibration;
  const [saved, missing] = [total(calibration.saved), total(calibration.missing)];
  const count = `${saved} of ${saved + missing} trials are saved`;
  const byClass = Object.entries(calibration.saved).map(([name, count]) => `${count} ${name}`);
  makeUp.textContent = `Record the missing ${missing === 1 ? "trial" : `${missing} trials`}`;
  return [
    state === "cueing" && h("p", {}, `A calibration is under way. So far, ${count}.`),
    state === "complete" && h("p", {}, `The calibration is complete: ${count}.`),
    state === "incomplete" && notice(`Only ${count}. ${reason}`),
    soft(`${byClass.join(", ")}, from ${calibration.stream}. ${notCounted(calibration.not_counted)}`),
    files.map((name) => h("p", {}, `✓ ${fileOf(name)}`)),
    state !== "cueing" && row(missing > 0 && makeUp, saved > 0 && link("train", "Next: train", !missing)),
  ];
}

/** @param {OnLeave} onLeave */
function channelWarning(onLeave) {
  const warning = notice();
  const isRunning = () => store.session?.state === "running"; // without a signal, every channel looks missing
  onLeave(watch(() => isRunning() || redraw(warning, "", () => "")));
  onLeave(
    client.on("quality", ({ channels }) => {
      const dead = Object.entries(channels).filter(
        ([, { state }]) => isRunning() && ["flat", "missing"].includes(state),
      );
      const words = badChannelsInWords(Object.fromEntries(dead.map(([name, { state }]) => [name, state])));
      redraw(warning, words, () => words && `${words} Mend that before you start.`);
    }),
  );
  return warning;
}

/** @param {OnLeave} onLeave */
export function calibrate(onLeave) {
  const [problem, length, timing, result] = [notice(), soft(), soft(), h("div")];
  const [form, how] = [planForm(), h("div")];
  const showLength = () => {
    starting.withdraw();
    length.textContent = lengthInWords(form.get());
    fill(
      how,
      instructions(Object.keys(form.get().classes)).map((line) => h("p", {}, line)),
    );
  };

  /** @param {Plan | null} plan */
  async function record(plan) {
    const stage = new Stage({ decodes: false });
    await stage.during(async () => {
      if (!plan && store.interrupted && !store.session) await resumeSitting();
      await stage.ready();
      await cueCalibration(stage, plan);
    });
    timing.textContent = stage.timing;
  }

  const starting = carefulStart(problem, record);
  const begin = guarded(problem, () => {
    const plan = form.get();
    if (Object.keys(plan.classes).length < 2) throw new Error("Name two or more classes, with commas between them.");
    return starting.begin(plan);
  });
  const start = h("button", { class: "primary" }, "Start calibration");
  const makeUp = h("button", { class: "primary", onclick: guarded(problem, () => record(null)) });

  const last = () => (ownCalibration()?.plan.feedback ? null : ownCalibration());
  form.set(last()?.plan ?? DEFAULT_PLAN);
  showLength();
  guarded(problem, async () => {
    const plan = (await presentParticipant())?.plan;
    if (!plan || plan.feedback) return;
    form.set(plan);
    showLength();
  })();
  onLeave(
    watch(() => {
      const running = store.session?.state === "running";
      start.disabled = !running || Boolean(store.session?.calibrating);
      makeUp.disabled = start.disabled && !(store.interrupted && !store.session);
      redraw(result, last(), (calibration) => outcome(calibration, makeUp));
    }),
  );
  const fields = [
    protocolPicker(form.set, problem),
    form.rows,
    length,
    channelWarning(onLeave),
    streamNotices(onLeave),
  ];
  const settings = h("form", { onsubmit: begin, onchange: showLength }, fields, row(start), starting.element, problem);
  const keys = soft("Sit still, about a metre from the screen. Space takes a break, and Esc stops.");
  return [
    heading("Calibrate", "Record cued imagery without feedback, for any classes. No commands go out meanwhile."),
    h(
      "div",
      { class: "columns" },
      card("Plan", settings, keys),
      stack(card("Recorded", result, timing), card("What to imagine", how)),
    ),
  ];
}
