import { card, empty, field, fill, fixed, guarded, h, heading, link, notice, options, percent, redraw, row, soft, stack, tile } from "../dom.js";
import { Stage } from "../stage.js";
import { steering } from "../steering.js";
import { api, changeSession, client, onSimulator, recall, reset, store, watch } from "../store.js";
import { DEFAULT_PLAN } from "./calibrate.js";

function logEntry({ time, label, kind, cue, reason, late, command }) {
  const [sign, detail] =
    label === null ? ["–", reason] : kind === "cued" ? [label === cue ? "✓" : "✕", `cued ${cue}`] : command ? ["▶", "command"] : ["–", "not a command"];
  const text = [h("small", {}, time.toTimeString().slice(0, 8)), " ", h("b", {}, `${sign} ${label ?? "no answer"}`), " ", h("small", {}, detail + (late ? ", late" : ""))];
  return h("li", { class: kind === "cued" && label !== cue && "wrong" }, text);
}

function feedbackBars(commands) {
  const bars = commands.map((name) => {
    const [level, mark, value] = [h("div", { class: "fill" }), h("div", { class: "mark" }), h("span", {}, "0%")];
    return { name, level, mark, value, element: h("div", { class: "bar" }, name, h("div", { class: "track" }, level, mark), value) };
  });
  function show(evidence, threshold) {
    for (const { name, level, mark, value, element } of bars) {
      const amount = evidence?.[name] ?? 0;
      level.style.width = `${100 * amount}%`;
      mark.style.left = `${100 * threshold}%`;
      value.textContent = percent(amount);
      element.classList.toggle("over", amount >= threshold);
    }
  }
  return { elements: bars.map((bar) => bar.element), show };
}

export function run(onLeave) {
  const problem = notice();
  const [tiles, feedback, task, log] = [h("div", { class: "tiles" }), h("div"), h("div"), h("ol", { class: "log", tabindex: 0, "aria-label": "Decisions" })];
  const [why, keys, timing, thresholdLabel] = [h("div", { class: "line soft" }), soft(), soft(), h("span")];
  const model = h("select", { onchange: guarded(problem, () => changeSession({ model: model.value || null }).finally(showSession)) });
  const threshold = h("input", { type: "range", min: 0.25, max: 1, step: 0.01, onchange: guarded(problem, () => changeSession({ threshold: Number(threshold.value) })) });
  const recording = h("button", { onclick: guarded(problem, () => changeSession({ record: true })) }, "● Record");
  const setKind = guarded(problem, () => changeSession({ commands: kind.value }).finally(showSession));
  const kind = h("select", { onchange: setKind }, options([["self_paced", "Free control"], ["cued", "Answers to cues"]]));
  const warnings = h("div");
  const trials = h("input", { type: "number", min: 1, max: 100, value: 5 });
  const missing = card("", empty("Choose a model to start decoding. If there is none yet, calibrate and train first."), row(link("connect", "Go to Connect", false)));
  let [bars, game, classes, latencies] = [null, null, null, []];

  const test = guarded(problem, async () => {
    const plan = { ...recall("plan", DEFAULT_PLAN), baseline_s: 2, trials_per_class: Math.max(1, Math.round(trials.value)) };
    const counts = Object.fromEntries(store.session.classes.map((name) => [name, plan.trials_per_class]));
    const send = (name, at) => client.cue(name, { at, durationS: plan.imagery_s, label: name });
    const stage = new Stage({ decodes: true });
    await stage.during(async () => {
      if (onSimulator()) await api("PUT", "/simulator", { autopilot: false });
      await reset({ adaptation: false, metrics: true });
      await stage.run(plan, counts, "Cued test", send);
    });
    timing.textContent = stage.timing;
  });
  const testButton = h("button", { class: "primary", onclick: test }, "Start a cued test");
  const forget = h("button", { onclick: guarded(problem, () => reset({ adaptation: true })) }, "Reset adaptation");
  const controls = h("div", {}, row(field("Commands come from", kind)), row(h("label", {}, thresholdLabel, threshold)), row(field("Trials of each", trials), testButton), timing, row(recording, forget));
  const live = stack(card("Feedback", feedback, why), card("Steering", task, keys));
  const decisions = card("Decisions", log);

  function showTiles() {
    const { metrics } = store;
    const latency = store.online && store.session?.state === "running" ? latencies.toSorted((a, b) => a - b)[latencies.length >> 1] : null;
    fill(
      tiles,
      tile(percent(metrics?.accuracy), metrics ? `accuracy over ${metrics.trials} cued trials` : "accuracy: no cued trial yet"),
      tile(fixed(metrics?.itr_bits_per_min), "bits/min, cue to decision"),
      tile(fixed(metrics?.itr_wall_bits_per_min), "bits/min, cue to next cue"),
      tile(fixed(latency, 0), "ms from sample to event"),
    );
  }

  function showSession() {
    const { session } = store;
    missing.hidden = Boolean(session?.model);
    live.hidden = tiles.hidden = controls.hidden = decisions.hidden = !session?.model;
    model.value = session?.model ?? "";
    if (!session?.model) return;
    if (classes !== JSON.stringify(session.classes)) {
      classes = JSON.stringify(session.classes);
      const commands = session.classes.filter((name) => name.toLowerCase() !== "rest");
      [bars, game] = [feedbackBars(commands), steering(commands)];
      bars.show(null, session.threshold);
      fill(feedback, bars.elements);
      fill(task, game.element);
    }
    feedback.hidden = threshold.disabled = session.threshold === null;
    if (session.threshold === null) why.textContent = "This model answers cues only.";
    if (document.activeElement !== threshold) threshold.value = session.threshold;
    thresholdLabel.textContent = `Command threshold: ${session.threshold === 1 ? "off" : percent(session.threshold)}`;
    recording.disabled = Boolean(session.recording) || session.calibrating;
    kind.value = session.commands;
    redraw(warnings, session.warnings.filter((text) => text !== session.recording?.problem), (texts) => texts.map(notice));
    testButton.disabled = session.state !== "running" || session.paused || session.calibrating;
    forget.disabled = !session.adapt;
    const cueing = store.simulator?.autopilot ? " Until then, it cues itself." : "";
    keys.textContent = onSimulator() ? `Hold an arrow key to make the simulated subject imagine.${cueing}` : "";
    if (session.state !== "running" || !store.online) {
      bars.show(null, session.threshold);
      why.textContent = session.reason;
    }
    showTiles();
  }

  const showLog = () => fill(log, store.decisions.length ? store.decisions.map(logEntry) : h("li", { class: "empty" }, "No decision yet."));
  const onKey = guarded(problem, async (event) => {
    await api("PUT", "/simulator/intent", { label: event.type === "keydown" ? game.keys[event.key] : null });
  });
  const keyListener = (event) => {
    if (game?.keys[event.key] && !event.repeat && onSimulator() && !event.target.matches("input, select, dialog")) onKey(event);
  };
  for (const type of ["keydown", "keyup"]) {
    addEventListener(type, keyListener);
    onLeave(() => removeEventListener(type, keyListener));
  }
  guarded(problem, async () => {
    const usable = (await api("GET", "/models")).filter((own) => !own.error);
    fill(model, options([["", "None"], ...usable.map(({ name }) => [name, name])], store.session?.model));
  })();
  showLog();
  onLeave(watch(showSession));
  onLeave(
    client.on("window", (event) => {
      bars?.show(event.evidence, store.session?.threshold);
      why.textContent = event.reason ? `No commands now. Reason: ${event.reason}.` : "A command fires when a bar reaches the line.";
      latencies = [...latencies.slice(-31), event.latency_ms];
    }),
  );
  onLeave(client.on("command", ({ label }) => document.querySelector("dialog") || game?.command(label)));
  onLeave(client.on("decision", showLog));
  const simulated = onSimulator() ? " The subject is simulated, and so are these figures." : "";
  return [
    heading("Run", `Live decoding.${simulated}`),
    tiles,
    h("div", { class: "columns" }, h("div", {}, missing, live), stack(card("Session", field("Model", model), problem, warnings, controls), decisions)),
  ];
}
