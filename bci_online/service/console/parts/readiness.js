// @ts-check
// What the user should know before cues begin: about the stream, and about what starting would cost.

/** @import { OnLeave, Plan } from "../types.js" */

import { button, fill, guarded, h, link, notice, redraw, row, total } from "../dom.js";
import { store, watch } from "../store.js";
import { ownCalibration } from "../study.js";

const LEAST_OF_EACH = 5;

/**
 * The session's warnings, and why there is no signal, if there is none.
 * @param {OnLeave} onLeave
 */
export function streamNotices(onLeave) {
  const place = h("div");
  onLeave(
    watch(() => {
      const { session } = store;
      const isLive = ["running", "warming_up"].includes(session?.state ?? "");
      const lacking = isLive ? "" : (session?.reason ?? "There is no stream yet.");
      const warnings = session?.warnings ?? [];
      redraw(place, [lacking, warnings], () => [
        warnings.map(notice),
        lacking && [notice(`The cues need a signal. ${lacking}`), row(link("connect", "Go to Connect", false))],
      ]);
    }),
  );
  return place;
}

/** @param {Plan} plan */
function whatWouldBeLost(plan) {
  const { calibration } = store;
  if (calibration?.state !== "incomplete" || !total(calibration.saved)) return "";
  const [isOwn, hadFeedback] = [Boolean(ownCalibration()), Boolean(calibration.plan.feedback)];
  if (isOwn ? hadFeedback === Boolean(plan.feedback) : hadFeedback) return ""; // it is in view, or is no loss
  const whose = calibration.participant ? `${calibration.participant}'s` : "The last";
  const what = hadFeedback ? "feedback runs in Practise are" : "calibration in Calibrate is";
  const [saved, missing] = [total(calibration.saved), total(calibration.missing)];
  const count = `${saved} of ${saved + missing} trials`;
  return `${whose} ${what} unfinished, at ${count}. Those stay saved, but after this the rest cannot be made up.`;
}

/** @param {Plan} plan */
function whyTooShort({ feedback, trials_per_class, n_runs }) {
  const count = trials_per_class * n_runs;
  if (feedback || count >= LEAST_OF_EACH) return "";
  return `This plan is too short to train on. It has ${count} of each class, and training needs ${LEAST_OF_EACH}, or better 30.`;
}

/**
 * Starts a plan, but asks first if there is a reason not to.
 * @param {Element} problem
 * @param {(plan: Plan) => Promise<unknown>} start
 */
export function carefulStart(problem, start) {
  const element = h("div");
  /** @param {Plan} plan */
  function begin(plan) {
    const doubts = [whyTooShort(plan), whatWouldBeLost(plan)].filter(Boolean);
    fill(element);
    if (!doubts.length) return start(plan);
    const anyway = guarded(problem, () => fill(element) && start(plan));
    const back = button("Go back", () => fill(element));
    fill(element, doubts.map(notice), row(back, button("Start anyway", anyway)));
    back.focus();
  }
  return { element, begin, withdraw: () => fill(element) };
}
