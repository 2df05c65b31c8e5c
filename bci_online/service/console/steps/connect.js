// @ts-check

import { button, deliberate, field, form, link, picker } from "../controls.js";
import { h, when } from "../dom.js";
import { card, columns, empty, heading, notice, problemPlace, row, small, soft } from "../layout.js";
import { boardForm } from "../parts/board-form.js";
import { headMap } from "../parts/head-map.js";
import { traces } from "../parts/traces.js";
import { change, changeSession, hasSignal, isRunning, participant, store } from "../store.js";

/** @param {string} stream without a participant the model stays behind, since it may be of the other stream's person */
const pick = (stream) =>
  changeSession({ stream, channels: null, markers: null, ...(!participant() && { model: null }) });

function streamChoices() {
  const [streams, inUse] = [store.streams.filter(({ kind }) => kind === "eeg"), store.session?.connected];
  if (!streams.length)
    return empty("No EEG stream yet. Switch on LSL in your amplifier's software, or plug in a board.");
  return streams.map(({ name, source_id, host, n_channels, sfreq }) => {
    const id = (streams.filter((other) => other.name === name).length > 1 && source_id) || name;
    const chosen = name === inUse?.name && source_id === inUse.source_id && host === inUse.host;
    const facts = small(`${n_channels} channels, ${sfreq} Hz, on ${host}`, id !== name && `, id ${source_id}`);
    return button([name, facts], () => chosen || pick(id), { class: "choice", "aria-pressed": String(chosen) });
  });
}

async function simulate() {
  /** @type {{ stream: string }} */
  const { stream } = await change("PUT", "/simulator", {});
  if (stream !== store.session?.stream) await pick(stream);
}

function cueStreams() {
  const found = () =>
    store.streams.filter(({ kind, source_id }) => kind === "markers" && !source_id.startsWith("bci-online-session"));
  const chosen = () => store.session?.markers ?? "";
  const names = () => [...new Set(["", ...found().map(({ name }) => name), chosen()])];
  const choices = () => names().map((name) => [name, name || "Automatic"]);
  const list = picker(choices, chosen, (name) => changeSession({ markers: name || null }));
  return when(() => found().length > 1, field("Cues from", deliberate(list)));
}

function streamState() {
  if (!store.session) return;
  const { connected, reason, warnings } = store.session;
  const unnamed = "These channels have no names. Give each its electrode, so that maps and models can use them.";
  return [
    isRunning() && connected
      ? soft(`${connected.channels.length} EEG channels, measured at ${connected.measured_sfreq.toFixed(1)} Hz.`)
      : notice(reason),
    warnings.filter((text) => !text.includes("no electrode names")).map(notice),
    connected && !connected.labelled && notice(unnamed),
  ];
}

function naming() {
  const given = () => store.session?.channels?.join(",") ?? "";
  const names = h("input", { placeholder: "Fp1,Fp2,C3,C4,…", required: true, value: given });
  const rename = () => changeSession({ channels: names.value.split(",").map((name) => name.trim()) });
  const fields = form(rename, field("Electrodes in order; - skips one", names), row(h("button", {}, "Name them")));
  return when(() => store.session && (!store.session.connected?.labelled || given() || names.value), fields);
}

export function connect() {
  const isLive = () => hasSignal() && store.session?.connected;
  const waiting = () =>
    !isLive() && empty(store.session ? "Waiting for a signal." : "Choose a stream to see its signal.");
  const next = [link("practise", "Next: practise with feedback"), link("calibrate", "Next: calibrate without", false)];
  const simulated = when(() => !store.simulator.stream, button("Use a simulated subject", simulate));
  const choosing = [streamChoices, simulated, cueStreams(), boardForm(pick), problemPlace()];
  const streams = card("Streams", choosing, streamState, naming(), when(isRunning, row(next)));
  return [
    heading("Connect", "Choose the amplifier, and adjust the cap until every channel is good."),
    columns("three", streams, card("Signal", waiting, when(isLive, traces())), card("Signal quality", headMap())),
  ];
}
