// @ts-check
// The form that plans runs of cues, with or without feedback, and what the user should know before they begin.

import { button, field, form, link, numberInput, PRIMARY } from "../controls.js";
import { h, keyed, when } from "../dom.js";
import { notice, problemPlace, row, soft } from "../layout.js";
import { fetched, get, hasSignal, isRunning, participant, store } from "../store.js";
import { isCurrent, ownCalibration } from "../study.js";
import { savedOfAll, total } from "../words.js";

const LEAST_OF_EACH = 5;
/** @type {Api.Plan} */
export const DEFAULT_PLAN = {
  classes: { left: ["left"], right: ["right"] },
  trials_per_class: 15,
  n_runs: 3,
  imagery_s: 4,
  baseline_s: 15,
  pause_s: [3, 5],
  feedback: false,
};

export const canCue = () => isRunning() && !store.session?.calibrating;

/** @param {Api.Plan} fallback gives the latest plan of its kind: the participant's, or else the last calibration's */
export function usualPlan(fallback) {
  const present = fetched((code) => get("/participants/{code}", code), participant);
  const plans = () => [/** @type {Api.Plan | undefined} */ (present()?.plan), ownCalibration()?.plan];
  return () => plans().find((plan) => plan && Boolean(plan.feedback) === fallback.feedback) ?? fallback;
}

/** @param {Api.Plan} plan */
function lengthInWords(plan) {
  const trials = Object.keys(plan.classes).length * plan.trials_per_class;
  const trialS = plan.imagery_s + (plan.pause_s[0] + plan.pause_s[1]) / 2;
  const minutes = Math.ceil((plan.n_runs * (plan.baseline_s + trials * trialS)) / 60);
  return `${trials * plan.n_runs} trials, about ${minutes} min without the breaks.`;
}

/** The session's warnings, and why there is no signal, if there is none. */
function streamNotices() {
  const lacking = `The cues need a signal. ${store.session?.reason ?? "There is no stream yet."}`;
  const wayOut = [notice(lacking), row(link("connect", "Go to Connect", false))];
  return [store.session?.warnings.map(notice), store.online && !hasSignal() && wayOut];
}

function whatWouldBeLost() {
  const { calibration } = store;
  if (calibration?.state !== "incomplete" || !total(calibration.saved)) return "";
  const hadFeedback = calibration.plan.feedback;
  if (hadFeedback && !(ownCalibration() && isCurrent(calibration))) return ""; // they could not go on anyway
  const whose = calibration.participant ? `${calibration.participant}'s` : "The last";
  const what = hadFeedback ? "feedback runs in Practise are" : "calibration in Calibrate is";
  return `${whose} ${what} unfinished, at ${savedOfAll(calibration)}. Those stay saved, but after this the rest cannot be made up.`;
}

/** @param {Api.Plan} plan */
function whyTooShort({ feedback, trials_per_class, n_runs }) {
  const count = trials_per_class * n_runs;
  if (feedback || count >= LEAST_OF_EACH) return "";
  return `This plan is too short to train on. It has ${count} of each class, and training needs ${LEAST_OF_EACH}, or better 30.`;
}

/**
 * It asks before it starts a plan that there is a reason not to start.
 * @param {object} kind
 * @param {boolean} kind.feedback with it, the longest pause follows from the shortest
 * @param {() => Api.Plan} kind.offered what the fields are filled with
 * @param {() => Api.Plan["classes"]} kind.classes
 * @param {(plan: Api.Plan) => Promise<unknown>} kind.start
 * @param {unknown} [kind.above] further fields
 * @param {unknown} [kind.below]
 */
export function planForm({ feedback, offered, classes, start, above, below }) {
  const [trials, runs] = [numberInput(1, 500, { step: 1 }), numberInput(1, 50, { step: 1 })];
  const [imagery, baseline] = [numberInput(feedback ? 2 : 1, 30), numberInput(0, 600)];
  const [shortest, longest] = [feedback ? numberInput(1.5, 400) : numberInput(0.5, 600), numberInput(0.5, 600)];
  const times = row(
    field("Imagery (s)", imagery),
    field("Shortest pause (s)", shortest),
    !feedback && field("Longest pause (s)", longest),
    field(feedback ? "Rest first (s)" : "Baseline (s)", baseline),
  );
  const rows = [row(field("Trials of each, per run", trials), field("Runs", runs)), times];
  const fields = keyed(offered, (plan) => {
    [trials.valueAsNumber, runs.valueAsNumber] = [plan.trials_per_class, plan.n_runs];
    [imagery.valueAsNumber, baseline.valueAsNumber] = [plan.imagery_s, plan.baseline_s];
    [shortest.valueAsNumber, longest.valueAsNumber] = plan.pause_s;
    return rows;
  });
  /** @returns {Api.Plan} */
  const typed = () => ({
    classes: classes(),
    trials_per_class: +trials.value,
    n_runs: +runs.value,
    imagery_s: +imagery.value,
    baseline_s: +baseline.value,
    pause_s: [+shortest.value, feedback ? 1.5 * +shortest.value : +longest.value].sort((a, b) => a - b),
    feedback,
  });

  let doubted = ""; // the plan that the user is being asked about
  const doubts = () => [whyTooShort(typed()), whatWouldBeLost()].filter(Boolean);
  function begin() {
    doubted = "";
    return start(typed());
  }
  function beginOrAsk() {
    if (Object.keys(classes()).length < 2) throw new Error("Name two or more classes, with commas between them.");
    if (!doubts().length) return begin();
    doubted = JSON.stringify(typed());
    queueMicrotask(() => back.focus()); // once it is drawn
  }
  const back = button("Go back", () => (doubted = ""));
  const question = [() => doubts().map(notice), row(back, button("Start anyway", begin))];
  const label = feedback ? "Start feedback runs" : "Start calibration";
  return form(
    beginOrAsk,
    [above, fields, below, soft(() => lengthInWords(typed())), streamNotices],
    row(h("button", { ...PRIMARY, disabled: () => !canCue() }, label)),
    when(() => doubted === JSON.stringify(typed()), question),
    problemPlace(),
  );
}
