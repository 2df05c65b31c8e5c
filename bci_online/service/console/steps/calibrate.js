// @ts-check

import { button, field, link, PRIMARY, picker } from "../controls.js";
import { badChannelsInWords, cueCalibration, instructions } from "../cueing.js";
import { h } from "../dom.js";
import { card, columns, empty, heading, notice, p, problemPlace, row, soft, stack } from "../layout.js";
import { channelQuality } from "../parts/head-map.js";
import { canCue, DEFAULT_PLAN, planForm, usualPlan } from "../parts/plan-form.js";
import { Stage } from "../stage.js";
import { fetched, get, isRunning, store } from "../store.js";
import { ownCalibration, protocolChoices, resumeSitting } from "../study.js";
import { fileOf, list, notCounted, savedOfAll, total } from "../words.js";

const canResume = () => store.interrupted && !store.session;

/** @param {() => unknown} makeUp records the trials that are missing */
function outcome(makeUp) {
  const calibration = ownCalibration(false);
  if (!calibration) return empty("Nothing is recorded yet.");
  const { state, reason, files, saved } = calibration;
  const [count, missing] = [`${savedOfAll(calibration)} are saved`, total(calibration.missing)];
  const byClass = Object.entries(saved).map(([name, count]) => `${count} ${name}`);
  const label = `Record the missing ${missing === 1 ? "trial" : `${missing} trials`}`;
  const rest = missing > 0 && button(label, makeUp, { ...PRIMARY, disabled: !canCue() && !canResume() });
  return [
    state === "cueing" && p(`A calibration is under way. So far, ${count}.`),
    state === "complete" && p(`The calibration is complete: ${count}.`),
    state === "incomplete" && notice(`Only ${count}. ${reason}`),
    soft(
      `${byClass.join(", ")}, from ${calibration.stream}, on ${calibration.day}. ${notCounted(calibration.not_counted)}`,
    ),
    files.map((name) => p(`✓ ${fileOf(name)}`)),
    state !== "cueing" && row(rest, total(saved) > 0 && link("train", "Next: train", !missing)),
  ];
}

function channelWarning() {
  const states = isRunning() ? channelQuality().map(([name, { state }]) => [name, state]) : []; // or all look missing
  const dead = badChannelsInWords(
    Object.fromEntries(states.filter(([, state]) => ["flat", "missing"].includes(state))),
  );
  return notice(dead && `${dead} Mend that before you start.`);
}

export function calibrate() {
  let [protocol, timing] = ["", ""];
  const [protocols, usual] = [fetched(() => get("/protocols")), usualPlan(DEFAULT_PLAN)];
  const usable = () => protocols()?.filter((file) => Object.keys(file.protocol?.classes ?? {}).length) ?? [];
  const choices = () => [["", "None: as filled in below"], ...protocolChoices(usable())];
  function offered() {
    const chosen = usable().find((file) => file.name === protocol)?.protocol;
    return chosen ? { ...chosen, imagery_s: chosen.imagery_s ?? DEFAULT_PLAN.imagery_s, feedback: false } : usual();
  }
  const names = h("input", { required: true, value: () => Object.keys(offered().classes).join(", ") });
  function classes() {
    const markers = new Map(Object.entries(offered().classes));
    return Object.fromEntries(list(names.value).map((name) => [name, markers.get(name) ?? [name]]));
  }

  /** @param {Api.Plan | null} plan */
  async function start(plan = null) {
    const stage = new Stage({ decodes: false });
    await stage.during(async () => {
      if (!plan && canResume()) await resumeSitting();
      await stage.ready();
      await cueCalibration(stage, plan, 0, (plan && protocol) || null);
    });
    timing = stage.timing;
  }

  const protocolList = picker(
    choices,
    () => protocol,
    (name) => (protocol = name),
  );
  const above = [field("Protocol", protocolList), row(field("Classes (rest means no command)", names))];
  const below = [() => notice(protocols()?.find((file) => file.error)?.error), channelWarning];
  const keys = soft("Sit still, about a metre from the screen. Space takes a break, and Esc stops.");
  const plan = card("Plan", planForm({ feedback: false, offered, classes, start, above, below }), keys);
  const recorded = card("Recorded", [() => outcome(start), soft(() => timing), problemPlace()]);
  const how = card("What to imagine", () => instructions(Object.keys(classes())).map((line) => p(line)));
  return [
    heading("Calibrate", "Record cued imagery without feedback, for any classes. No commands go out meanwhile."),
    columns("", plan, stack(recorded, how)),
  ];
}
