// @ts-check

import { button, check, field, keptBox, link, PRIMARY, picker } from "../controls.js";
import { cueCalibration, instructions, scoreInWords } from "../cueing.js";
import { h, when } from "../dom.js";
import { bold, card, columns, details, empty, heading, notice, p, problemPlace, row, soft, stack } from "../layout.js";
import { headMap } from "../parts/head-map.js";
import { DEFAULT_PLAN, planForm, usualPlan } from "../parts/plan-form.js";
import { Stage } from "../stage.js";
import { api, changeSession, drafted, fetched, get, isRunning, sessionName, store } from "../store.js";
import { isCurrent, markersOf, ownCalibration, resumeSitting } from "../study.js";
import { counted, fileOf, percent, total } from "../words.js";

const STARTER_CLASSES = ["left", "right"];
const FEEDBACK_PLAN = { ...DEFAULT_PLAN, trials_per_class: 10, n_runs: 4, baseline_s: 20, feedback: true };
const HOW =
  "Do not move. Keep the feeling up until the verdict, and let go between trials. A tone comes before each cue.";
const LEAD = "Feedback from the first trial, with a model that learns as you do. No commands go out meanwhile.";

/** What someone without a model starts from: by default the newest cohort that fits the stream and the planned task. */
function firstModel(/** @type {() => Api.Plan} */ planned) {
  const stream = ({ session } = store) =>
    session?.connected && !session.model ? `${session.connected.channels}` : null;
  const cohorts = fetched(() => get("/sessions/{name}/cohorts", sessionName), stream);
  const isPlanned = (/** @type {Api.Model} */ { classes }) => classes.every((name) => name in planned().classes);
  const picked = drafted("first model", () => (cohorts()?.find(isPlanned) ?? cohorts()?.[0])?.name ?? "");
  const cohort = () => cohorts()?.find(({ name }) => name === picked.get());
  const choices = () => [
    ...(cohorts() ?? []).map(({ name, classes }) => [name, `${name}: ${classes.join(" or ")}`]),
    ["", "The starter: left or right"],
  ];
  function explanation(summary = cohort()?.summary) {
    if (!summary?.cohort)
      return "You start from a model that knows only where the hand areas lie. It then learns from you.";
    const people = `${summary.cohort.members.length} earlier people, who got ${percent(summary.estimate?.accuracy)}`;
    return `You start from what was learnt from ${people} when left out. It then learns from you.`;
  }
  const list = field(
    "Start from",
    picker(choices, () => cohort()?.name ?? "", picked.set),
  );
  return { cohort, isAwaited: cohorts.isAwaited, elements: [when(() => cohorts()?.length, list), soft(explanation)] };
}

/**
 * Gives the session a model if it has none, and returns its classes with their markers.
 * @param {boolean} learn
 * @param {string} [cohort] to start from, in place of the starter
 */
async function prepareModel(learn, cohort) {
  if (!store.session) throw new Error("There is no stream. Choose one in Connect.");
  const { model: present, connected, learn: learning } = store.session;
  /** @type {() => Promise<{ name: string }>} */
  const starter = () => api("POST", "/starters", { channels: connected?.channels });
  const name = present ?? cohort ?? (await starter()).name;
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
  const { state, reason, missing, day, stream } = calibration;
  const runs = calibration.scores.map((score) => `Run ${score.run}: ${scoreInWords(score)}`);
  if (!isCurrent(calibration))
    return [
      empty("Each run's score will be here."),
      runs.length > 0 &&
        details(
          `Earlier, on ${day}, with ${stream}`,
          runs.map((run) => soft(run)),
        ),
    ];
  const more =
    state === "complete" ? button("One more run", () => goOn(1)) : button("Finish the runs", () => goOn(0), PRIMARY);
  return [
    runs.map((run) => p(run)),
    p(bold(calibration.advice)),
    state === "incomplete" && notice(`Still to do: ${counted(total(missing), "trial")}. ${reason}`),
    state !== "cueing" && row(more, link("run", "Next: free control", state === "complete")),
  ];
}

function modelInUse() {
  const { session, learnt, interrupted } = store;
  if (!session?.model && interrupted?.model) return soft(`Before the restart: ${fileOf(interrupted.model)}`);
  if (!session?.model) return;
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
  const first = firstModel(usual);
  const classesInUse = () =>
    store.session?.model ? store.session.classes : (first.cohort()?.classes ?? STARTER_CLASSES);
  const hasOwnModel = () => store.session?.model && !store.session.model.startsWith("starter-");
  const offered = () => ({ ...usual(), n_runs: hasOwnModel() ? 1 : usual().n_runs }); // they need only a short run
  const classes = () => Object.fromEntries(classesInUse().map((name) => [name, [name]]));
  const wasLearning = ({ session, interrupted } = store) =>
    !ownCalibration(true) || (session?.model ? session.learn : !interrupted?.model || interrupted.learn);
  const learn = drafted("learn", wasLearning);

  /** @type {(plan: Api.Plan | null, moreRuns?: number) => Promise<unknown>} */
  function start(plan, moreRuns) {
    if (first.isAwaited()) throw new Error("The models to start from are still being looked up. Try again.");
    const [learns, cohort] = [learn.get(), first.cohort()?.name];
    const stage = new Stage({ decodes: false, feedback: Object.keys((plan ?? ownCalibration()?.plan)?.classes ?? {}) });
    return stage.during(async () => {
      if (!plan) await bringBackModel();
      const classes = await prepareModel(learns, cohort);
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
    below: check(keptBox(learn), "Learn from these trials"),
  });
  const starting = when(() => !store.session?.model && !store.interrupted?.model, first.elements);
  const model = card("Model", starting, modelInUse, earlierModels(), problemPlace());
  const planning = stack(card("Feedback runs", settings), model);
  const results = card("Scores", () => scores((moreRuns) => start(null, moreRuns)), problemPlace());
  const how = card("What to imagine", () => [...instructions(classesInUse()), HOW].map((line) => p(line)));
  return [
    heading("Practise", LEAD),
    columns("thirds", planning, stack(results, how), card("Signal quality", headMap())),
  ];
}
