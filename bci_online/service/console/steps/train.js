import { card, datedName, empty, field, fill, guarded, h, heading, link, notice, options, percent, row, soft, stack } from "../dom.js";
import { api, remember, slowApi, store } from "../store.js";

const named = (name) => `/recordings/${encodeURIComponent(name)}`;
const asText = (classes) => Object.entries(classes).flatMap(([name, markers]) => markers.map((marker) => `${name}=${marker}`)).join(", ");

function parseClasses(text) {
  const classes = new Map();
  for (const part of text.split(/,(?=[^,=]*=)/)) {
    const [name, marker] = part.split(/=(.*)/s).map((piece) => piece.trim());
    if (!name || !marker) throw new Error("Write the classes as name=marker, as in left=769, right=770.");
    classes.set(name, [...(classes.get(name) ?? []), marker]);
  }
  return Object.fromEntries(classes);
}

export function train(onLeave) {
  const [problem, fileProblem] = [notice(), notice()];
  const files = h("div", {}, empty("Loading…"));
  const found = soft();
  const progress = h("div", { "aria-live": "polite" });
  const plan = store.calibration?.plan;
  const chosen = new Set(store.calibration?.files);
  const classes = h("input", { placeholder: "left=769, right=770", value: plan && chosen.size ? asText(plan.classes) : "" });
  const protocol = h("select", { onchange: () => (classes.value = "") }, options([["", "None"]]));
  const decoder = h("select", {}, options([["fgsft", "fgsft"]]));
  const stop = h("select", {}, options([["", "When waiting no longer pays"], ["fixed", "When the imagery ends"], ["early", "As early as can be"]]));
  const budget = h("input", { type: "number", min: 0, max: 60, step: "any", value: 1, required: true });
  const name = h("input", { required: true, value: datedName("model") });
  const start = h("button", { class: "primary" }, "Train");
  let timer = null;
  let gone = false;

  async function describe(file) {
    found.textContent = `Reading ${file}…`;
    try {
      const info = await slowApi("GET", named(file));
      const markers = Object.entries(info.markers).slice(0, 20).map(([text, count]) => `${text} (${count})`);
      found.textContent = `${file}: ${info.eeg_channels.length} channels, ${Math.round(info.duration_s)} s. Markers: ${markers.join(", ") || "none"}.`;
      if (!classes.value && !protocol.value) classes.value = asText(info.guessed_classes);
    } catch (error) {
      found.textContent = "";
      throw error;
    }
  }

  async function listFiles() {
    const all = await api("GET", "/recordings");
    for (const file of chosen) if (!all.some((own) => own.name === file)) chosen.delete(file);
    const entry = ({ name: file, size_bytes }) => {
      const onchange = guarded(fileProblem, ({ target }) => (target.checked ? chosen.add(file) && describe(file) : chosen.delete(file)));
      const box = h("input", { type: "checkbox", checked: chosen.has(file), onchange });
      return h("label", { class: "check" }, box, file, h("small", {}, `${(size_bytes / 1e6).toFixed(1)} MB`));
    };
    fill(files, all.length ? all.map(entry) : empty("There are no recordings yet. Calibrate, or upload some."));
  }

  const upload = guarded(fileProblem, async ({ target }) => {
    const picked = [...target.files];
    target.value = "";
    try {
      for (const file of picked) {
        found.textContent = `Uploading ${file.name}…`;
        await slowApi("PUT", named(file.name), file);
        chosen.add(file.name);
      }
    } finally {
      found.textContent = "";
      await listFiles();
    }
    const first = picked.find((file) => chosen.has(file.name));
    if (first) await describe(first.name);
  });

  const bar = h("progress", { max: 1, "aria-label": "Training progress" });
  const step = h("p");
  function follow(job) {
    start.disabled = job.state === "running";
    if (job.state === "running") {
      const cancel = guarded(problem, () => api("DELETE", `/trainings/${job.id}`));
      if (!progress.contains(bar)) fill(progress, step, bar, row(h("button", { type: "button", onclick: cancel }, "Cancel")));
      bar.value = job.progress;
      step.textContent = `${job.step}… ${percent(job.progress)}`;
      // While the service cannot be reached, the last known state stands. If it has restarted, the job is gone.
      const failed = (error) => (error.status === 404 ? { state: "failed", error: "The service was restarted. Train again." } : job);
      if (!gone) timer = setTimeout(async () => follow(await api("GET", `/trainings/${job.id}`).catch(failed)), 400);
    } else if (job.state === "done") {
      remember("model", job.model);
      name.value = datedName("model");
      fill(progress, h("p", {}, `✓ ${job.model} is ready.`), row(link("review", "Next: review")));
    } else {
      fill(progress, job.error ? notice(job.error) : soft("The training was cancelled."));
    }
  }

  const begin = guarded(problem, async () => {
    if (!chosen.size) throw new Error("Tick one or more recordings first.");
    const request = { model: name.value, recordings: [...chosen].sort(), decoder: decoder.value, stop: stop.value || null, false_per_min: Number(budget.value) };
    follow(await api("POST", "/trainings", { ...request, protocol: protocol.value || null, classes: classes.value.trim() ? parseClasses(classes.value) : null }));
  });

  guarded(problem, async () => {
    const [decoders, protocols, jobs] = await Promise.all(["/decoders", "/protocols", "/trainings"].map((path) => api("GET", path)));
    fill(decoder, options(Object.keys(decoders).map((key) => [key, key]), "fgsft"));
    protocol.append(...options(protocols.filter((own) => own.protocol).map((own) => [own.name, own.protocol.title || own.name])));
    if (jobs.at(-1)?.state === "running") follow(jobs.at(-1));
    await listFiles();
  })();
  onLeave(() => {
    gone = true;
    clearTimeout(timer);
  });
  const settings = h(
    "form",
    { onsubmit: begin },
    field("Classes and their markers", classes),
    row(field("Or a protocol", protocol), field("Decoder", decoder)),
    row(field("A cued trial ends", stop)),
    row(field("False commands allowed a minute", budget)),
    row(field("Name of the model", name)),
    row(start),
    problem,
    progress,
  );
  const picker = field("Upload recordings", h("input", { type: "file", multiple: true, onchange: upload }));
  return [
    heading("Train", "Choose the runs to learn from. A running session is not disturbed."),
    h("div", { class: "columns even" }, stack(card("Recordings", files, row(picker), found, fileProblem)), card("Settings", settings)),
  ];
}
