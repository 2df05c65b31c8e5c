// @ts-check

/** @import { Calibration, Model, OnLeave, Plan } from "../types.js" */

import { cueCalibration, instructions, scoreInWords } from "../cueing.js";
import {
  button,
  card,
  check,
  empty,
  field,
  fill,
  guarded,
  h,
  heading,
  link,
  notice,
  numberInput,
  redraw,
  row,
  soft,
  stack,
  total,
} from "../dom.js";
import { headMap } from "../parts/head-map.js";
import { carefulStart, streamNotices } from "../parts/readiness.js";
import { Stage } from "../stage.js";
import { api, changeSession, store, watch } from "../store.js";
import { ownCalibration, pathOf, presentParticipant, resumeSitting } from "../study.js";
import { counted, fileOf } from "../words.js";
import { DEFAULT_PLAN, lengthInWords } from "./calibrate.js";

const STARTER_CLASSES = ["left", "right"];
const FEEDBACK_PLAN = { ...DEFAULT_PLAN, trials_per_class: 10, n_runs: 4, baseline_s: 20, feedback: true };
const HOW =
  "Do not move. Keep the feeling up until the verdict, and let go between trials. A tone comes before each cue.";

const classesInUse = () => (store.session?.model ? store.session.classes : STARTER_CLASSES);

function planForm() {
  const inputs = {
    trials_per_class: numberInput(1, 500, 1),
    n_runs: numberInput(1, 50, 1),
    imagery_s: numberInput(2, 30),
    baseline_s: numberInput(0, 600),
  };
  const pause = numberInput(1.5, 400);
  return {
    rows: [
      row(field("Trials of each, per run", inputs.trials_per_class), field("Runs", inputs.n_runs)),
      row(
        field("Imagery (s)", inputs.imagery_s),
        field("Shortest pause (s)", pause),
        field("Rest first (s)", inputs.baseline_s),
      ),
    ],
    /** @param {Plan} plan */
    set(plan) {
      for (const [key, input] of Object.entries(inputs))
        input.valueAsNumber = plan[/** @type {keyof typeof inputs} */ (key)];
      pause.valueAsNumber = plan.pause_s[0];
    },
    /** @returns {Plan} */
    get: () => ({
      ...FEEDBACK_PLAN,
      ...Object.fromEntries(Object.entries(inputs).map(([key, input]) => [key, Number(input.value)])),
      classes: Object.fromEntries(classesInUse().map((name) => [name, [name]])),
      pause_s: [Number(pause.value), 1.5 * Number(pause.value)],
    }),
  };
}

/**
 * Give the session a model if it has none, and return that model's classes with their markers.
 * @param {boolean} learn
 */
async function prepareModel(learn) {
  if (!store.session) throw new Error("There is no stream. Choose one in Connect.");
  const { model: present, connected, learn: learning } = store.session;
  /** @type {{ name: string }} */
  const { name } = present ? { name: present } : await api("POST", "/starters", { channels: connected?.channels });
  if (!present) await changeSession({ model: name, learn, paused: true });
  else if (learn !== learning) await changeSession({ learn });
  /** @type {Model} */
  const { classes, markers } = await api("GET", pathOf("models", name));
  return Object.fromEntries(classes.map((name, index) => [name, markers[index]]));
}

/** Runs go on with the model that they have learnt, and never with a starter in its place. */
async function bringBackModel() {
  if (store.interrupted && store.interrupted.participant === store.calibration?.participant) await resumeSitting();
  if (!store.session?.model)
    throw new Error("The model of these runs is no longer in use. Choose it in Run, or start new feedback runs.");
}

/**
 * @param {Calibration | null} calibration
 * @param {(moreRuns: number) => HTMLElement} goOn
 */
function scores(calibration, goOn) {
  if (!calibration) return empty("Each run's score will be here.");
  const over = calibration.state !== "cueing";
  return [
    calibration.scores.map((score) => h("p", {}, `Run ${score.run}: ${scoreInWords(score)}`)),
    h("p", {}, h("b", {}, calibration.advice)),
    calibration.state === "incomplete" &&
      notice(`Still to do: ${counted(total(calibration.missing), "trial")}. ${calibration.reason}`),
    over &&
      row(
        goOn(calibration.state === "complete" ? 1 : 0),
        link("run", "Next: free control", calibration.state === "complete"),
      ),
  ];
}

/** @param {Element} problem */
function modelsThatRan(problem) {
  const { session, learnt } = store;
  if (!session?.model && store.interrupted?.model)
    return soft(`Before the restart: ${fileOf(store.interrupted.model)}`);
  if (!session?.model)
    return soft("You start from a model that knows only where the hand areas lie. It then learns from you.");
  const goBack = (/** @type {string} */ model) =>
    button(
      "Go back to it",
      guarded(problem, () => changeSession({ model })),
    );
  const earlier = session.models.filter((name) => name !== session.model).toReversed();
  return [
    h("p", {}, `In use: ${fileOf(session.model)}`),
    session.state === "running" && !session.held && soft("Nothing in the signal speaks against this model."),
    soft(session.retraining ? "Learning from the last trials…" : learnt?.reason),
    earlier.length > 0 &&
      h(
        "details",
        {},
        h("summary", {}, "Earlier models"),
        earlier.map((name) => h("p", { class: "actions" }, fileOf(name), goBack(name))),
      ),
  ];
}

/** @param {OnLeave} onLeave */
export function practise(onLeave) {
  const [problem, length, how, result, models] = [notice(), soft(), h("div"), h("div"), h("div")];
  const [form, learn] = [planForm(), h("input", { type: "checkbox", checked: true })];
  const start = h("button", { class: "primary" }, "Start feedback runs");
  const starting = carefulStart(problem, cue);
  function showLength() {
    starting.withdraw();
    fill(length, lengthInWords(form.get()));
  }

  /** @type {(plan: Plan | null, moreRuns?: number) => Promise<unknown>} */
  function cue(plan, moreRuns) {
    const stage = new Stage({ decodes: false, feedback: Object.keys((plan ?? ownCalibration()?.plan)?.classes ?? {}) });
    return stage.during(async () => {
      if (!plan) await bringBackModel();
      const classes = await prepareModel(learn.checked);
      if (plan) stage.hold([...instructions(Object.keys(classes)), HOW].join("\n"));
      await stage.ready();
      await cueCalibration(stage, plan && { ...plan, classes }, moreRuns);
    });
  }

  const onsubmit = guarded(problem, () => starting.begin(form.get()));
  const goOn = (/** @type {number} */ moreRuns) =>
    button(
      moreRuns ? "One more run" : "Finish the runs",
      guarded(problem, () => cue(null, moreRuns)),
      !moreRuns,
    );

  /** @param {Plan} plan someone who has a model already needs only a short run */
  function offer(plan) {
    form.set({ ...plan, n_runs: store.session?.model && !/^starter-/.test(store.session.model) ? 1 : plan.n_runs });
    showLength();
  }

  const last = () => (ownCalibration()?.plan.feedback ? ownCalibration() : null);
  offer(last()?.plan ?? FEEDBACK_PLAN);
  guarded(problem, async () => {
    const plan = (await presentParticipant())?.plan;
    if (plan?.feedback) offer(plan);
  })();
  onLeave(
    watch(() => {
      const { session, learnt } = store;
      const running = session?.state === "running";
      start.disabled = !running || Boolean(session?.calibrating);
      redraw(how, classesInUse(), (classes) => [...instructions(classes), HOW].map((line) => h("p", {}, line)));
      redraw(result, last(), (calibration) => scores(calibration, goOn));
      redraw(
        models,
        [store.interrupted, session?.model, session?.models, session?.retraining, session?.held, running, learnt],
        () => modelsThatRan(problem),
      );
    }),
  );
  const settings = h(
    "form",
    { onsubmit, onchange: showLength },
    form.rows,
    check(learn, "Learn from these trials"),
    length,
    streamNotices(onLeave),
    row(start),
    starting.element,
    problem,
  );
  return [
    heading(
      "Practise",
      "Feedback from the first trial, with a model that learns as you do. No commands go out meanwhile.",
    ),
    h(
      "div",
      { class: "columns thirds" },
      stack(card("Feedback runs", settings), card("Model", models)),
      stack(card("Scores", result), card("What to imagine", how)),
      card("Signal quality", headMap(onLeave)),
    ),
  ];
}
