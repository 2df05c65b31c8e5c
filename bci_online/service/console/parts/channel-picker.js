// @ts-check
// Saying which of the ticked runs' channels to use, and what they are called.

import { check, field, keptBox, keptInput } from "../controls.js";
import { h, keyed, onRedraw, when } from "../dom.js";
import { details, small } from "../layout.js";
import { drafted, fetched, get, store } from "../store.js";
import { list } from "../words.js";

/** @type {(title: string, offered: () => string[][]) => { element: unknown, get: () => string[] | null }} */
function channelTicks(title, offered) {
  const ticked = drafted(title, () => /** @type {string[]} */ ([]));
  const isTicked = (/** @type {string} */ name) => ticked.get().includes(name);
  /** @param {string[]} channel its name, and a remark */
  function tick([name, remark]) {
    const set = (/** @type {boolean} */ isOn) =>
      ticked.set([...ticked.get().filter((own) => own !== name), ...(isOn ? [name] : [])]);
    return check(keptBox({ get: () => isTicked(name), set }), name, remark && small(remark));
  }
  const ticks = keyed(offered, (channels) => channels.map(tick));
  const names = () => offered().flatMap(([name]) => (isTicked(name) ? name : []));
  return {
    element: when(() => offered().length, details(title, h("div", { class: "chips" }, ticks))),
    get: () => (names().length ? names() : null),
  };
}

/**
 * @param {() => Api.Inspection[]} runs
 * @param {() => Api.Protocol | null} protocol
 */
export function channelPicker(runs, protocol) {
  const inUse = () => store.session?.model;
  const model = fetched((name) => get("/models/{name}", name), inUse);
  const given = drafted("channels", () => "");
  const names = keptInput(given, { placeholder: () => protocol()?.channels?.join(",") ?? "Fp1,Fp2,C3,C4,…" });
  const typed = () => (given.get().trim() ? list(given.get()) : null);

  function offered() {
    const named = typed() ?? protocol()?.channels;
    const remarks = new Map(model()?.summary?.left_out.map(({ channel }) => [channel, "left out last time"]));
    for (const { eeg_channels: own, channel_health } of runs()) {
      const called = named?.length === own.length && !own.some((name) => named.includes(name)) ? named : own;
      for (const [index, { state }] of channel_health.entries()) if (state !== "ok") remarks.set(called[index], state);
    }
    const all = new Set(runs().flatMap((run) => named ?? run.eeg_channels));
    return [...all].filter((name) => name !== "-").map((name) => [name, remarks.get(name) ?? ""]);
  }

  const [leaving, keeping] = ["Channels to leave out", "Channels to keep"].map((title) => channelTicks(title, offered));
  const naming = details("Name the channels", field("Electrodes in order; - skips one", names));
  const isUnnamed = () => runs().some((run) => run.eeg_channels.every((name) => /^Ch\d+$/.test(name)));
  onRedraw(naming, () => (naming.open ||= !typed() && !protocol()?.channels && isUnnamed()));
  return {
    elements: [when(() => runs().length || given.get(), naming), leaving.element, keeping.element],
    request: () => ({ channels: typed(), exclude: leaving.get(), keep: keeping.get() }),
  };
}
