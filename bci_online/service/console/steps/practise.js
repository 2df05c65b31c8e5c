// @ts-check

import { button, check, link, PRIMARY } from "../controls.js";
import { cueCalibration, instructions, scoreInWords } from "../cueing.js";
import { h, when } from "../dom.js";
import { bold, card, columns, details, empty, heading, notice, p, problemPlace, row, soft, stack } from "../layout.js";
import { headMap } from "../parts/head-map.js";
import { DEFAULT_PLAN, planForm, usualPlan } from "../parts/plan-form.js";
import { Stage } from "../stage.js";
import { api, changeSession, get, isRunning, store } from "../store.js";
import { markersOf, ownCalibration, resumeSitting } from "../study.js";
import { counted, fileOf, total } from "../words.js";

const STARTER_CLASSES = ["left", "right"];
const FEEDBACK_PLAN = { ...DEFAULT_PLAN, trials_per_class: 10, n_runs: 4, baseline_s: 20, feedback: true };
const HOW =
  "Do not move. Keep the feeling up until the verdict, and let go between trials. A tone comes before each cue.";
const LEAD = "Feedback from the first trial, with a model that learns as you do. No commands go out meanwhile.";

const classesInUse = () => (store.session?.model ? store.session.classes : STARTER_CLASSES);

/** @param {boolean} learn gives the session a model if it has none, and returns its classes with their markers */
async function prepareModel(learn) {
  if (!store.session) throw new Error("There is no stream. Choose one in Connect.");
  const { model: present, connected, learn: learning } = store.session;
  /** @type {{ name: string }} */
  const { name } = present ? { name: present } : await api("POST", "/starters", { channels: connected?.channels });
  if (!present) await changeSession({ model: name, learn, paused: true });
  else if (learn !== learning) await changeSession({ learn });
  return markersOf(await get("/models/{name}", name));
}

/** Runs go on with the model that they have learnt, and never with a starter in its place. */
async function bringBackModel() {
  if (store.interrupted && store.interrupted.participant === store.calibration?.participant) await resumeSitting();
  if (!store.session?.model)
    throw new Error("The model of these runs is no longer in use. Choose it in Run, or start new feedback runs.");
}

/** @param {(moreRuns: number) => unknown} goOn */
function scores(goOn) {
  const calibration = ownCalibration(true);
  if (!calibration) return empty("Each run's score will be here.");
  const { state, reason, missing } = calibration;
  const more =
    state === "complete" ? button("One more run", () => goOn(1)) : button("Finish the runs", () => goOn(0), PRIMARY);
  return [
    calibration.scores.map((score) => p(`Run ${score.run}: ${scoreInWords(score)}`)),
    p(bold(calibration.advice)),
    state === "incomplete" && notice(`Still to do: ${counted(total(missing), "trial")}. ${reason}`),
    state !== "cueing" && row(more, link("run", "Next: free control", state === "complete")),
  ];
}

function modelInUse() {
  const { session, learnt, interrupted } = store;
  if (!session?.model && interrupted?.model) return soft(`Before the restart: ${fileOf(interrupted.model)}`);
  if (!session?.model)
    return soft("You start from a model that knows only where the hand areas lie. It then learns from you.");
  return [
    p(`In use: ${fileOf(session.model)}`),
    isRunning() && !session.held && soft("Nothing in the signal speaks against this model."),
    soft(session.retraining ? "Learning from the last trials…" : learnt?.reason),
  ];
}

function earlierModels() {
  const names = ({ session } = store) =>
    (session?.model && session.models.filter((name) => name !== session.model)) || [];
  /** @param {string} model */
  const entry = (model) =>
    h("p", { class: "actions", title: model }, [
      fileOf(model),
      button("Go back to it", () => changeSession({ model })),
    ]);
  const listing = details("Earlier models", () => names().toReversed().map(entry));
  return when(() => names().length, listing);
}

export function practise() {
  const usual = usualPlan(FEEDBACK_PLAN);
  const hasOwnModel = () => store.session?.model && !store.session.model.startsWith("starter-");
  const offered = () => ({ ...usual(), n_runs: hasOwnModel() ? 1 : usual().n_runs }); // they need only a short run
  const classes = () => Object.fromEntries(classesInUse().map((name) => [name, [name]]));
  const wasLearning = () => !ownCalibration(true) || !store.session?.model || store.session.learn;
  const learn = h("input", { type: "checkbox", checked: wasLearning });

  /** @type {(plan: Api.Plan | null, moreRuns?: number) => Promise<unknown>} */
  function start(plan, moreRuns) {
    const stage = new Stage({ decodes: false, feedback: Object.keys((plan ?? ownCalibration()?.plan)?.classes ?? {}) });
    return stage.during(async () => {
      if (!plan) await bringBackModel();
      const classes = await prepareModel(learn.checked);
      if (plan) stage.hold([...instructions(Object.keys(classes)), HOW].join("\n"));
      await stage.ready();
      await cueCalibration(stage, plan && { ...plan, classes }, moreRuns);
    });
  }

  const settings = planForm({
    feedback: true,
    offered,
    classes,
    start,
    below: check(learn, "Learn from these trials"),
  });
  const planning = stack(card("Feedback runs", settings), card("Model", modelInUse, earlierModels(), problemPlace()));
  const results = card("Scores", () => scores((moreRuns) => start(null, moreRuns)), problemPlace());
  const how = card("What to imagine", () => [...instructions(classesInUse()), HOW].map((line) => p(line)));
  return [
    heading("Practise", LEAD),
    columns("thirds", planning, stack(results, how), card("Signal quality", headMap())),
  ];
}
