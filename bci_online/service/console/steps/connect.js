// @ts-check

/** @import { OnLeave, Stream } from "../types.js" */

import {
  button,
  card,
  deliberate,
  empty,
  field,
  fill,
  guarded,
  h,
  heading,
  link,
  notice,
  options,
  redraw,
  row,
  soft,
} from "../dom.js";
import { boardForm } from "../parts/board-form.js";
import { headMap } from "../parts/head-map.js";
import { traces } from "../parts/traces.js";
import { api, changeSession, client, store, watch } from "../store.js";

/**
 * Without a participant the model stays behind, since it may belong to the person on the other stream.
 * @param {string} stream
 */
const pick = (stream) =>
  changeSession({ stream, channels: null, markers: null, ...(!store.session?.participant && { model: null }) });

/**
 * @param {Stream[]} streams
 * @param {Element} problem
 */
function streamChoices(streams, problem) {
  const inUse = store.session?.connected;
  const choices = streams.map(({ name, source_id, host, n_channels, sfreq }) => {
    const id = (streams.filter((other) => other.name === name).length > 1 && source_id) || name;
    const chosen = name === inUse?.name && source_id === inUse.source_id && host === inUse.host;
    const attributes = {
      class: "choice",
      "aria-pressed": String(chosen),
      onclick: guarded(problem, () => chosen || pick(id)),
    };
    return h(
      "button",
      attributes,
      name,
      h("small", {}, `${n_channels} channels, ${sfreq} Hz, on ${host}`, id !== name && `, id ${source_id}`),
    );
  });
  const simulate = guarded(problem, async () => {
    /** @type {{ stream: string }} */
    const { stream } = await api("PUT", "/simulator", {});
    if (stream !== store.session?.stream) await pick(stream);
  });
  return [
    choices.length
      ? choices
      : empty("No EEG stream yet. Switch on LSL in your amplifier's software, or plug in a board."),
    !store.simulator?.stream && button("Use a simulated subject", simulate),
  ];
}

/**
 * @param {OnLeave} onLeave
 * @param {Element} problem
 */
function streamList(onLeave, problem) {
  const streams = h("div", {}, empty("Looking for streams…"));
  /** @type {HTMLSelectElement} */
  const markers = h("select", { onchange: guarded(problem, () => changeSession({ markers: markers.value || null })) });
  const markersField = Object.assign(field("Cues from", deliberate(markers)), { hidden: true });
  async function look() {
    /** @type {Stream[]} */
    const found = await api("GET", "/streams");
    const eeg = found.filter((listed) => listed.kind === "eeg");
    const cues = found.filter(
      (listed) => listed.kind === "markers" && !listed.source_id.startsWith("bci-online-session"),
    );
    const { name, source_id, host } = store.session?.connected ?? {};
    redraw(streams, [eeg, name, source_id, host, store.simulator?.stream], () => streamChoices(eeg, problem));
    const chosen = markers.value;
    redraw(markers, [...new Set(cues.map((listed) => listed.name))], (names) =>
      options([["", "Automatic"], ...names.map((name) => [name, name])], chosen),
    );
    markersField.hidden = cues.length < 2;
  }
  const poll = () => look().catch(() => {}); // the banner reports a lost service
  const timer = setInterval(poll, 1000);
  onLeave(() => clearInterval(timer));
  poll();
  return [streams, markersField];
}

function streamState() {
  const { session } = store;
  const connected = session?.connected;
  const running = session?.state === "running" && connected;
  return [
    running &&
      soft(`${connected.channels.length} EEG channels, measured at ${connected.measured_sfreq.toFixed(1)} Hz.`),
    session && !running && notice(session.reason),
    session?.warnings.filter((text) => !text.includes("no electrode names")).map(notice),
    connected &&
      !connected.labelled &&
      notice("These channels have no names. Give each its electrode, so that maps and models can use them."),
  ];
}

/** @param {OnLeave} onLeave */
export function connect(onLeave) {
  const [problem, status, waiting, scope] = [notice(), h("div"), empty(), traces()];
  const names = h("input", { placeholder: "Fp1,Fp2,C3,C4,…", required: true });
  const rename = guarded(problem, () => changeSession({ channels: names.value.split(",").map((name) => name.trim()) }));
  const naming = h(
    "form",
    { onsubmit: rename },
    field("Electrodes in order; - skips one", names),
    row(h("button", {}, "Name them")),
  );
  const ranges = options(
    [25, 50, 100, 200, 1000].map((uv) => [uv, `${uv} µV`]),
    100,
  );
  const range = h("select", { onchange: () => scope.setRange(Number(range.value)) }, ranges);
  const signal = h("div", {}, scope.canvas, row(field("Scale", range)));
  const next = row(
    link("practise", "Next: practise with feedback"),
    link("calibrate", "Next: calibrate without", false),
  );

  onLeave(
    watch(() => {
      const { session } = store;
      const live = ["running", "warming_up"].includes(session?.state ?? "") && Boolean(session?.connected);
      fill(status, streamState());
      naming.hidden = !session || (Boolean(session.connected?.labelled) && !names.value);
      next.hidden = session?.state !== "running";
      [signal.hidden, waiting.hidden] = [!live, live];
      waiting.textContent = session ? "Waiting for a signal." : "Choose a stream to see its signal.";
    }),
  );
  onLeave(client.on("signal", scope.add));
  return [
    heading("Connect", "Choose the amplifier, and adjust the cap until every channel is good."),
    h(
      "div",
      { class: "columns three" },
      card("Streams", streamList(onLeave, problem), boardForm(onLeave, pick), problem, status, naming, next),
      card("Signal", waiting, signal),
      card("Signal quality", headMap(onLeave)),
    ),
  ];
}
