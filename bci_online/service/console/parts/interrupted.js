// @ts-check
// After a restart the session is nobody's, and a participant's unfinished runs would be out of sight.

/** @import { OnLeave } from "../types.js" */

import { button, guarded, h, notice, redraw, row, total } from "../dom.js";
import { store, watch } from "../store.js";
import { takeUp } from "../study.js";
import { counted } from "../words.js";

/** @param {OnLeave} onLeave */
export function interruptedSitting(onLeave) {
  const [place, problem] = [h("div"), notice()];
  /** @param {{ code: string, left: number }} interrupted */
  const offer = ({ code, left }) => [
    notice(`${code}'s runs were interrupted, with ${counted(left, "trial")} still to do.`),
    problem,
    row(
      button(
        `Go on with ${code}`,
        guarded(problem, () => takeUp(code)),
        true,
      ),
    ),
  ];
  onLeave(
    watch(() => {
      const { calibration, session } = store;
      const code = calibration?.state === "incomplete" && !session?.participant ? calibration.participant : null;
      const interrupted = code && calibration ? { code, left: total(calibration.missing) } : null;
      redraw(place, interrupted, (calibration) => calibration && offer(calibration));
    }),
  );
  return place;
}
