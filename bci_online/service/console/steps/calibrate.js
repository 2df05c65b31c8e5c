import { card, datedName, empty, field, fill, guarded, h, heading, link, list, notice, options, row, soft } from "../dom.js";
import { Stage } from "../stage.js";
import { api, changeSession, changeSessionOnExit, onSimulator, recall, remember, store, watch } from "../store.js";

export const DEFAULT_PLAN = {
  classes: { left: ["left"], right: ["right"] },
  trials_per_class: 15,
  n_runs: 3,
  imagery_s: 4,
  baseline_s: 15,
  pause_s: [3, 5],
};

function planForm() {
  const number = (min, max, step) => h("input", { type: "number", min, max, step, required: true });
  const classes = h("input", { required: true });
  const inputs = { trials_per_class: number(1, 500, 1), n_runs: number(1, 50, 1), imagery_s: number(1, 30, "any"), baseline_s: number(0, 600, "any") };
  const pauses = [number(0.5, 600, "any"), number(0.5, 600, "any")];
  let markers = {};
  return {
    rows: [
      row(field("Classes (rest means no command)", classes), field("Trials of each, per run", inputs.trials_per_class), field("Runs", inputs.n_runs)),
      row(field("Imagery (s)", inputs.imagery_s), field("Shortest pause (s)", pauses[0]), field("Longest pause (s)", pauses[1]), field("Baseline (s)", inputs.baseline_s)),
    ],
    set(plan) {
      markers = new Map(Object.entries(plan.classes));
      classes.value = [...markers.keys()].join(", ");
      for (const [key, input] of Object.entries(inputs)) input.value = plan[key] ?? DEFAULT_PLAN[key];
      pauses.forEach((input, index) => (input.value = plan.pause_s[index]));
    },
    get: () => ({
      ...Object.fromEntries(Object.entries(inputs).map(([key, input]) => [key, Number(input.value)])),
      classes: Object.fromEntries(list(classes.value).map((name) => [name, markers.get(name) ?? [name]])),
      pause_s: pauses.map((input) => Number(input.value)).sort((a, b) => a - b),
    }),
  };
}

async function record(plan, stage, files) {
  if (onSimulator()) await api("PUT", "/simulator", { autopilot: false });
  const stem = datedName("calibration");
  const note = () => {
    const name = store.session.recording?.name;
    if (name && !files.includes(name)) remember("recorded", files.push(name) && files);
  };
  for (let run = 1; run <= plan.n_runs; run++) {
    if (run > 1) stage.hold(`Run ${run - 1} of ${plan.n_runs} is saved. Take a break.`);
    await stage.ready();
    // No model while calibrating: nothing that is imagined here should move a device.
    await changeSession({ model: null, record: `${stem}-run${run}` });
    try {
      await stage.run(plan, `Run ${run} of ${plan.n_runs}`, () => {
        note();
        if (store.session.recording?.problem) stage.hold(store.session.recording.problem);
      });
    } finally {
      await changeSession({ record: false });
    }
  }
}

export function calibrate(onLeave) {
  const problem = notice();
  const form = planForm();
  const length = soft();
  const blocked = h("div");
  const result = h("div", {}, empty("Nothing is recorded yet."));
  const start = h("button", { class: "primary" }, "Start calibration");
  let protocols = [];
  const protocol = h("select", { onchange: () => form.set(protocols[protocol.value]?.protocol ?? DEFAULT_PLAN) }, options([["", "My own"]]));

  function showLength() {
    const plan = form.get();
    const trials = Object.keys(plan.classes).length * plan.trials_per_class;
    const seconds = plan.n_runs * (plan.baseline_s + trials * (plan.imagery_s + (plan.pause_s[0] + plan.pause_s[1]) / 2));
    length.textContent = `${trials * plan.n_runs} trials, about ${Math.ceil(seconds / 60)} min without the breaks.`;
  }

  function showResult(files, lead, timing) {
    const saved = files.map((name) => h("p", {}, `✓ ${name}`));
    fill(result, files.length ? [lead && h("p", {}, lead), saved, timing && soft(timing), row(link("train", "Next: train"))] : empty(lead ?? "Nothing is recorded yet."));
  }

  const begin = guarded(problem, async () => {
    const plan = form.get();
    if (Object.keys(plan.classes).length < 2) throw new Error("Name two or more classes, with commas between them.");
    remember("plan", plan);
    const [stage, files] = [new Stage(), []];
    const onExit = () => changeSessionOnExit({ record: false });
    addEventListener("pagehide", onExit);
    let finished = false;
    try {
      finished = await stage.during(() => record(plan, stage, files));
    } finally {
      removeEventListener("pagehide", onExit);
      showResult(files, finished ? "The calibration is complete." : "Stopped. Every finished trial is kept.", stage.timing);
    }
  });

  form.set(recall("plan", DEFAULT_PLAN));
  showLength();
  showResult(recall("recorded", []));
  guarded(problem, async () => {
    const found = await api("GET", "/protocols");
    protocols = found.filter((own) => Object.keys(own.protocol?.classes ?? {}).length);
    protocol.append(...options(protocols.map((own, index) => [index, own.protocol.title || own.name])));
    problem.textContent = found.find((own) => own.error)?.error ?? "";
  })();
  onLeave(
    watch(() => {
      start.disabled = store.session?.state !== "running";
      if (start.disabled === blocked.hasChildNodes()) return;
      fill(blocked, start.disabled && [notice("Calibration needs a running stream."), row(link("connect", "Go to Connect", false))]);
    }),
  );
  const settings = h("form", { onsubmit: begin, onchange: showLength }, field("Protocol", protocol), form.rows, length, blocked, problem, row(start));
  const keys = soft("Sit still, about a metre from the screen. Space pauses, and Esc stops.");
  return [
    heading("Calibrate", "Record cued imagery for the decoder to learn from."),
    h("div", { class: "columns" }, card("Plan", settings, keys), card("Recorded", result)),
  ];
}
