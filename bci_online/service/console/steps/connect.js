import { card, empty, field, fill, guarded, h, heading, link, notice, options, row, soft } from "../dom.js";
import { headMap } from "../head-map.js";
import { api, changeSession, client, store, watch } from "../store.js";
import { traces } from "../traces.js";

export function connect(onLeave) {
  const problem = notice();
  const streams = h("div", {}, empty("Looking for streams…"));
  const status = h("div");
  const quality = h("div", {}, empty("Waiting for a signal."));
  const scope = traces();
  const waiting = empty();
  const names = h("input", { placeholder: "Fp1,Fp2,C3,C4,…", required: true });
  const markers = h("select", { onchange: guarded(problem, () => changeSession({ markers: markers.value || null })) });
  const range = h("select", { onchange: () => scope.setRange(Number(range.value)) }, options([25, 50, 100, 200, 1000].map((n) => [n, `${n} µV`]), 100));
  const next = row(link("calibrate", "Next: calibrate"));
  const rename = guarded(problem, () => changeSession({ channels: names.value.split(",").map((name) => name.trim()) }));
  const naming = h("form", { onsubmit: rename }, field("Electrodes in order; - skips one", names), row(h("button", {}, "Name them")));
  let [electrodes, listed] = [{}, ""];

  // The model stays behind, since it belongs to the person on the other stream.
  const pick = (stream) => changeSession({ stream, channels: null, markers: null, model: null });
  const simulate = guarded(problem, async () => pick((await api("PUT", "/simulator", {})).stream));

  async function look() {
    const found = await api("GET", "/streams");
    const eeg = found.filter((own) => own.kind === "eeg");
    const id = (own) => (eeg.filter((other) => other.name === own.name).length > 1 && own.source_id) || own.name;
    const inUse = store.session?.connected;
    const chosen = (own) => own.name === inUse?.name && own.source_id === inUse.source_id && own.host === inUse.host;
    const cues = found.filter((own) => own.kind === "markers" && !own.source_id.startsWith("bci-online-session"));
    const summary = JSON.stringify([eeg, eeg.map(chosen), cues]);
    if (summary === listed) return; // redrawing would take the keyboard's focus away
    listed = summary;
    const choice = (own) =>
      h(
        "button",
        { class: "choice", "aria-pressed": String(chosen(own)), onclick: guarded(problem, () => chosen(own) || pick(id(own))) },
        own.name,
        h("small", {}, `${own.n_channels} channels, ${own.sfreq} Hz, on ${own.host}${id(own) === own.name ? "" : `, id ${own.source_id}`}`),
      );
    fill(
      streams,
      eeg.length ? eeg.map(choice) : empty("No EEG stream yet. Switch on LSL in your amplifier's software."),
      !store.simulator?.stream && h("button", { onclick: simulate }, "Use a simulated subject"),
    );
    fill(markers, options([["", "Automatic"], ...[...new Set(cues.map((own) => own.name))].map((name) => [name, name])], markers.value));
    markers.parentElement.hidden = cues.length < 2;
  }

  function showSession() {
    const { session } = store;
    const own = session?.connected;
    const live = ["running", "warming_up"].includes(session?.state) && Boolean(own);
    const running = session?.state === "running" && own;
    fill(
      status,
      running && soft(`${own.channels.length} EEG channels, measured at ${own.measured_sfreq.toFixed(1)} Hz.`),
      session && !running && notice(session.reason),
      session?.warnings.filter((text) => !text.includes("--channels")).map(notice),
      own && !own.labelled && notice("These channels have no names. Give each its electrode, so that maps and models can use them."),
    );
    naming.hidden = !session || (own?.labelled && !names.value);
    next.hidden = !running;
    scope.canvas.hidden = range.parentElement.hidden = !live;
    waiting.hidden = live;
    waiting.textContent = session ? "Waiting for a signal." : "Choose a stream to see its signal.";
    if (!live) fill(quality, empty("Waiting for a signal."));
  }

  const page = [
    heading("Connect", "Choose the amplifier, and adjust the cap until every channel is good."),
    h(
      "div",
      { class: "columns three" },
      card("Streams", streams, field("Cues from", markers), problem, status, naming, next),
      card("Signal", waiting, scope.canvas, row(field("Scale", range))),
      card("Signal quality", quality),
    ),
  ];
  markers.parentElement.hidden = true;
  const poll = () => look().catch(() => {}); // the banner reports a lost service
  const timer = setInterval(poll, 1000);
  poll();
  guarded(problem, async () => (electrodes = await api("GET", "/electrodes")))();
  onLeave(() => clearInterval(timer));
  onLeave(watch(showSession));
  onLeave(client.on("signal", scope.add));
  onLeave(client.on("quality", (event) => headMap(quality, event.channels, electrodes)));
  return page;
}
