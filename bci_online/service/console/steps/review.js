import { card, empty, field, fill, fixed, guarded, h, heading, link, notice, options, percent, row, tile } from "../dom.js";
import { listenForPause } from "../pause.js";
import { api, changeSession, recall, remember, slowApi, store } from "../store.js";

function verdict({ name, summary }, problem) {
  const { estimate, cue_dependence: check } = summary;
  const works = estimate.accuracy > estimate.chance_threshold;
  const use = guarded(problem, async () => {
    await changeSession({ model: name });
    location.hash = "run";
  });
  const warnings = summary.warnings.filter((text) => text !== summary.advice && text !== check?.verdict);
  const actions = [h("button", { class: works && "primary", onclick: use }, "Run this model"), link("calibrate", "Record more", !works)];
  return [
    h(
      "div",
      { class: "tiles" },
      tile(percent(estimate.accuracy), `accuracy on ${estimate.trials} held-out trials`),
      tile(percent(estimate.chance_threshold), "is what guessing can reach"),
      tile(fixed(estimate.itr_bits_per_min), "bits/min, cue to decision"),
      tile(fixed(estimate.itr_wall_bits_per_min), "bits/min, cue to next cue"),
      estimate.self_paced && tile(percent(estimate.self_paced.hit_rate), `free-control hits, ${fixed(estimate.self_paced.false_per_min)} false a minute`),
    ),
    h(
      "div",
      { class: "columns even" },
      card(works ? "✓ Above chance" : "✕ Not above chance", h("p", {}, summary.advice), warnings.map(notice), row(actions)),
      check && card(check.flagged ? "▲ Depends on the cue" : "Cue dependence", check.flagged ? notice(check.verdict) : h("p", {}, check.verdict)),
    ),
  ];
}

export function review(onLeave) {
  const problem = notice();
  const body = h("div", {}, empty("Loading…"));
  const report = h("div");
  let models = [];
  let download = null;
  const picker = h("select", { onchange: guarded(problem, show) });
  const picking = row(field("Model", picker));

  async function show() {
    const model = models.find((own) => own.name === picker.value);
    remember("model", model.name);
    fill(body, model.error ? notice(model.error) : verdict(model, problem));
    fill(report, !model.error && empty("Drawing the report…"));
    if (model.error) return;
    const page = await slowApi("GET", `/models/${encodeURIComponent(model.name)}/report`);
    if (picker.value !== model.name) return;
    URL.revokeObjectURL(download);
    download = URL.createObjectURL(new Blob([page], { type: "text/html" }));
    const frame = h("iframe", { title: "Report", sandbox: "allow-same-origin", srcdoc: page });
    frame.onload = () => {
      listenForPause(frame.contentWindow);
      frame.style.height = `${frame.contentDocument.documentElement.scrollHeight + 4}px`;
    };
    fill(report, frame, row(h("a", { class: "button", href: download, download: model.name.replace(/\.bci$/, ".html") }, "Save the report")));
  }

  guarded(problem, async () => {
    models = await api("GET", "/models");
    picking.hidden = !models.length;
    if (!models.length) return fill(body, card("", empty("There is no model yet."), row(link("train", "Go to Train"))));
    fill(picker, options(models.map(({ name }) => [name, name]), recall("model", store.session?.model)));
    await show();
  })();
  onLeave(() => URL.revokeObjectURL(download));
  return [heading("Review", "How the decoder did on trials that it had not seen."), picking, problem, body, report];
}
