// @ts-check

import { button, deliberate, field, form, link, numberInput, PRIMARY, picker, slider } from "../controls.js";
import { h, when } from "../dom.js";
import { card, columns, empty, heading, notice, problemPlace, row, small, stack } from "../layout.js";
import { appHelp } from "../parts/app-help.js";
import { headMap } from "../parts/head-map.js";
import { decisionLog, evidenceBars, liveTiles } from "../parts/live.js";
import { canCue, DEFAULT_PLAN } from "../parts/plan-form.js";
import { steering } from "../parts/steering.js";
import { Stage } from "../stage.js";
import { change, changeSession, client, fetched, onSimulator, sendOnExit, sessionPath, store } from "../store.js";
import { modelNames, ownCalibration } from "../study.js";
import { datedName, fileChoices, percent } from "../words.js";

const KINDS = Object.entries({ self_paced: "Free control", cued: "Answers to cues" });

/** @param {{ adaptation?: boolean, metrics?: boolean }} what */
const reset = (what) => change("POST", `${sessionPath}/reset`, what);

/**
 * The test is recorded, which also keeps its result. Meanwhile the stream's own cues are ignored.
 * @param {number} trialsOfEach
 */
async function cuedTest(trialsOfEach) {
  const classes = store.session?.classes ?? [];
  const plan = { ...(ownCalibration()?.plan ?? DEFAULT_PLAN), baseline_s: 2 };
  let hasBegun = false;
  /** @type {import("../stage.js").SendCue} */
  const send = async (name, at) => {
    if (!hasBegun) await reset({ adaptation: false, metrics: true }); // by now the stream's last cue is answered
    hasBegun = true;
    return client.cue(name, { at, durationS: plan.imagery_s, label: name });
  };
  const stage = new Stage({ decodes: true, feedback: classes });
  await stage.during(async () => {
    const record = store.session?.recording ? null : datedName("test");
    const ending = record ? { record: false } : { own_cues: false };
    stage.follow(() => store.session || stage.abort()); // the service was restarted
    addEventListener("pagehide", () => sendOnExit("PATCH", sessionPath, ending), { signal: stage.signal });
    try {
      if (onSimulator()) await change("PUT", "/simulator", { autopilot: false });
      await changeSession({ own_cues: true, ...(record && { record }) });
      await stage.run(plan, Object.fromEntries(classes.map((name) => [name, trialsOfEach])), "Cued test", send);
    } finally {
      if (store.session) await changeSession(ending);
    }
  });
  return stage.timing;
}

function modelPicker() {
  const stored = fetched(() => modelNames(store.session?.participant ?? null));
  const inUse = () => store.session?.model ?? "";
  const names = () => [...new Set([inUse(), ...(stored() ?? [])])].filter(Boolean).sort().reverse();
  const choices = () => [["", "None"], ...fileChoices(names())];
  return field("Model", deliberate(picker(choices, inUse, (name) => changeSession({ model: name || null }))));
}

function commandSettings() {
  const [threshold, floor] = [() => store.session?.chosen_threshold ?? null, () => store.session?.floor ?? 0];
  const thresholdLabel = () => `Threshold: ${threshold() === 1 ? "off" : percent(threshold())}`;
  const thresholdSlider = slider(
    () => threshold() ?? 1,
    (value) => changeSession({ threshold: value }),
    { min: 0.25, disabled: () => threshold() === null },
  );
  const floorSlider = slider(floor, (value) => changeSession({ floor: value }), { min: 0 });
  const floorLabel = () => `Floor for answers to cues: ${floor() ? percent(floor()) : "none"}`;
  const kind = () => store.session?.commands ?? "";
  const setKind = (/** @type {string} */ commands) => changeSession(/** @type {Api.Change} */ ({ commands }));
  const kinds = deliberate(picker(() => KINDS, kind, setKind));
  return [
    row(field("Commands come from", kinds), field(thresholdLabel, thresholdSlider)),
    when(() => kind() === "cued", field(floorLabel, floorSlider)),
  ];
}

function sessionControls() {
  let timing = "";
  const trials = numberInput(1, 100, { step: 1, value: 10 });
  const test = h("button", { ...PRIMARY, disabled: () => !canCue() || store.session?.paused }, "Start a cued test");
  const isRecording = () => Boolean(store.session?.recording) || store.session?.calibrating;
  const record = button("● Record", () => changeSession({ record: true }), { disabled: isRecording });
  const forget = button("Reset adaptation", () => reset({ adaptation: true }), {
    disabled: () => !store.session?.adapt,
  });
  return [
    ({ session } = store) => session?.warnings.filter((text) => text !== session.recording?.problem).map(notice),
    commandSettings(),
    form(async () => (timing = await cuedTest(+trials.value)), row(field("Trials of each", trials), test)),
    small(() => timing),
    row(record, forget),
  ];
}

export function run() {
  const hasModel = () => store.session?.model;
  const lead = () => `Live decoding.${onSimulator() ? " The subject is simulated, and so are these figures." : ""}`;
  const advice = empty("Choose a model to start decoding. If there is none yet, practise or calibrate first.");
  const missing = when(() => !hasModel(), card("", advice, row(link("connect", "Go to Connect", false))));
  const live = stack(missing, when(hasModel, card("Feedback", evidenceBars()), card("Steering", steering())));
  const session = stack(
    card("", modelPicker(), problemPlace(), when(hasModel, sessionControls())),
    card("", appHelp()),
  );
  const side = stack(card("Decisions", decisionLog()), h("div", { class: "card small-head" }, headMap()));
  return [heading("Run", lead), when(hasModel, liveTiles()), columns("running", live, session, when(hasModel, side))];
}
