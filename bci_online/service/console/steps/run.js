// @ts-check

/** @import { OnLeave } from "../types.js" */

import {
  button,
  card,
  datedName,
  deliberate,
  empty,
  field,
  fill,
  guarded,
  h,
  heading,
  link,
  notice,
  numberInput,
  options,
  percent,
  redraw,
  row,
  stack,
} from "../dom.js";
import { appHelp } from "../parts/app-help.js";
import { headMap } from "../parts/head-map.js";
import { commandsAmong, decisionLog, evidenceBars, liveTiles } from "../parts/live.js";
import { steering } from "../parts/steering.js";
import { Stage } from "../stage.js";
import { api, changeSession, client, onSimulator, reset, sendOnExit, sessionPath, store, watch } from "../store.js";
import { modelNames, ownCalibration } from "../study.js";
import { fileOf } from "../words.js";
import { DEFAULT_PLAN } from "./calibrate.js";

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
    const onExit = () => sendOnExit("PATCH", sessionPath, ending);
    const unwatch = watch(() => store.session || stage.abort()); // the service was restarted
    addEventListener("pagehide", onExit);
    try {
      if (onSimulator()) await api("PUT", "/simulator", { autopilot: false });
      await changeSession({ own_cues: true, ...(record && { record }) });
      await stage.run(plan, Object.fromEntries(classes.map((name) => [name, trialsOfEach])), "Cued test", send);
    } finally {
      unwatch();
      removeEventListener("pagehide", onExit);
      if (store.session) await changeSession(ending);
    }
  });
  return stage.timing;
}

/**
 * @param {OnLeave} onLeave
 * @param {Element} problem
 */
function modelPicker(onLeave, problem) {
  /** @type {HTMLSelectElement} */
  const picker = h("select", {
    onchange: guarded(problem, () => changeSession({ model: picker.value || null }).finally(show)),
  });
  /** @type {string[]} */
  let names = [];
  function show() {
    const inUse = store.session?.model;
    const all = [...new Set([...(inUse ? [inUse] : []), ...names])].sort().reverse();
    redraw(picker, all, () => options([["", "None"], ...all.map((name) => [name, fileOf(name)])]));
    picker.value = inUse ?? "";
  }
  guarded(problem, async () => {
    names = await modelNames(store.session?.participant);
    show();
  })();
  onLeave(watch(show));
  return field("Model", deliberate(picker));
}

/**
 * @param {OnLeave} onLeave
 * @param {Element} problem
 */
function sessionControls(onLeave, problem) {
  const [timing, thresholdLabel, warnings] = [h("small"), h("span"), h("div")];
  const change = (/** @type {() => Record<string, unknown>} */ changes) =>
    guarded(problem, () => changeSession(changes()).finally(show));
  /** @type {HTMLInputElement} */
  const threshold = h("input", {
    type: "range",
    min: 0.25,
    max: 1,
    step: 0.01,
    onchange: change(() => ({ threshold: Number(threshold.value) })),
  });
  /** @type {HTMLInputElement} */
  const floor = h("input", {
    type: "range",
    min: 0,
    max: 1,
    step: 0.01,
    onchange: change(() => ({ floor: Number(floor.value) })),
  });
  const floorLabel = h("span");
  const floorField = h("label", {}, floorLabel, deliberate(floor));
  const kinds = options([
    ["self_paced", "Free control"],
    ["cued", "Answers to cues"],
  ]);
  /** @type {HTMLSelectElement} */
  const kind = h("select", { onchange: change(() => ({ commands: kind.value })) }, kinds);
  const trials = Object.assign(numberInput(1, 100, 1), { value: "10" });
  const test = button(
    "Start a cued test",
    guarded(problem, async () => fill(timing, await cuedTest(Math.max(1, Math.round(Number(trials.value)))))),
    true,
  );
  const record = button(
    "● Record",
    change(() => ({ record: true })),
  );
  const forget = button(
    "Reset adaptation",
    guarded(problem, () => reset({ adaptation: true })),
  );

  function show() {
    const { session } = store;
    if (!session) return;
    threshold.disabled = session.threshold === null;
    if (!threshold.matches(":active")) threshold.value = String(session.threshold ?? 1);
    thresholdLabel.textContent = `Threshold: ${session.threshold === 1 ? "off" : percent(session.threshold)}`;
    if (!floor.matches(":active")) floor.value = String(session.floor ?? 0);
    floorLabel.textContent = `Floor for answers to cues: ${session.floor ? percent(session.floor) : "none"}`;
    floorField.hidden = session.commands !== "cued";
    kind.value = session.commands;
    record.disabled = Boolean(session.recording) || session.calibrating;
    test.disabled = session.state !== "running" || session.paused || session.calibrating;
    forget.disabled = !session.adapt;
    redraw(
      warnings,
      session.warnings.filter((text) => text !== session.recording?.problem),
      (texts) => texts.map(notice),
    );
  }

  onLeave(watch(show));
  return h(
    "div",
    {},
    warnings,
    row(field("Commands come from", deliberate(kind)), h("label", {}, thresholdLabel, deliberate(threshold))),
    floorField,
    row(field("Trials of each", trials), test),
    timing,
    row(record, forget),
  );
}

/**
 * @param {OnLeave} onLeave
 * @param {Element} problem
 */
function game(onLeave, problem) {
  const [place, hint] = [h("div"), h("small")];
  /** @type {ReturnType<typeof steering> | null} */
  let task = null;
  onLeave(
    watch(() => {
      redraw(place, commandsAmong(store.session?.classes ?? []), (commands) => {
        task = commands.length ? steering(commands) : null;
        return task?.element;
      });
      const cueing = store.simulator?.autopilot ? " Until then, it cues itself." : "";
      hint.textContent = onSimulator() ? `Hold an arrow key to make the simulated subject imagine.${cueing}` : "";
    }),
  );
  /** @param {KeyboardEvent} event */
  function onKey(event) {
    const label = task?.keys.get(event.key);
    if (
      !label ||
      event.repeat ||
      !onSimulator() ||
      /** @type {Element} */ (event.target).matches("input:not([type=range]), dialog")
    )
      return;
    guarded(problem, () => api("PUT", "/simulator/intent", { label: event.type === "keydown" ? label : null }))();
  }
  for (const type of /** @type {const} */ (["keydown", "keyup"])) {
    addEventListener(type, onKey);
    onLeave(() => removeEventListener(type, onKey));
  }
  onLeave(client.on("command", ({ label }) => document.querySelector("dialog") || task?.command(label)));
  return [place, hint];
}

/** @param {OnLeave} onLeave */
export function run(onLeave) {
  const [problem, [title]] = [notice(), heading("Run", "")];
  const missing = card(
    "",
    empty("Choose a model to start decoding. If there is none yet, practise or calibrate first."),
    row(link("connect", "Go to Connect", false)),
  );
  const [tiles, controls] = [liveTiles(onLeave), sessionControls(onLeave, problem)];
  const live = stack(card("Feedback", evidenceBars(onLeave)), card("Steering", game(onLeave, problem)));
  const side = stack(card("Decisions", decisionLog(onLeave)), h("div", { class: "card small-head" }, headMap(onLeave)));
  onLeave(
    watch(() => {
      missing.hidden = Boolean(store.session?.model);
      for (const part of [live, tiles, controls, side]) part.hidden = !missing.hidden;
      title.lastElementChild?.replaceChildren(
        `Live decoding.${onSimulator() ? " The subject is simulated, and so are these figures." : ""}`,
      );
    }),
  );
  const session = stack(card("", modelPicker(onLeave, problem), problem, controls), card("", appHelp(onLeave)));
  return [title, tiles, h("div", { class: "columns running" }, h("div", {}, missing, live), session, side)];
}
