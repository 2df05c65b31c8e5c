// @ts-check
// Ticking the runs to train on, among one owner's files at a time.

import { button, check, field, picker } from "../controls.js";
import { h, keyed, redraw, when } from "../dom.js";
import { empty, row, small, soft } from "../layout.js";
import { drafted, fetched, get, participant, slowApi, statusOf } from "../store.js";
import { daysOf, ownCalibration, ownerOf, pathOf } from "../study.js";
import { counted, fileOf, messageOf, notCounted } from "../words.js";
import { uploader } from "./uploader.js";

const [MOST_MARKERS_NAMED, FEW_RUNS] = [6, 6];
const RETRY_MS = 2000;

/** @param {Api.Inspection} run */
function contentsInWords({ eeg_channels, duration_s, markers, guessed_classes, cut_off }) {
  /** @type {(texts: string[], counts: Record<string, number>) => number} */
  const sum = (texts, counts) => texts.reduce((count, text) => count + (counts[text] ?? 0), 0);
  const classes = Object.entries(guessed_classes);
  const counts = classes.length
    ? classes.map(([name, texts]) => `${sum(texts, markers) - sum(texts, cut_off)} ${name}`)
    : Object.entries(markers).map(([text, count]) => `“${text}” ${count === 1 ? "once" : `${count} times`}`);
  const named = counts.slice(0, MOST_MARKERS_NAMED).join(", ") + (counts.length > MOST_MARKERS_NAMED ? ", …" : "");
  const apart = notCounted(sum(Object.values(guessed_classes).flat(), cut_off));
  return `${counted(eeg_channels.length, "channel")}, ${Math.round(duration_s)} s: ${named || "no markers"}. ${apart}`;
}

/** @param {Set<string>} chosen */
const ownersOf = (chosen) => [...new Set([...chosen].map((name) => ownerOf(name) ?? "nobody"))];

/** @type {(owners: string[], runs: Api.Inspection[]) => string} how they differ, if one model should not mix them unasked */
function mixture(owners, runs) {
  if (owners.length > 1) return `the runs of ${owners.join(" and ")}`;
  const setUps = new Map(
    runs.map(({ eeg_channels, sfreq }) => [
      `${eeg_channels.toSorted()} ${Math.round(sfreq)}`.toLowerCase(),
      `${counted(eeg_channels.length, "channel")} from ${eeg_channels[0]} on at ${Math.round(sfreq)} Hz`,
    ]),
  );
  if (setUps.size > 1) return `runs from different set-ups (${[...setUps.values()].join("; ")})`;
  const days = new Set(runs.map(({ day }) => day));
  return owners[0] === "nobody" && days.size > 1 ? `nobody's runs from ${[...days].sort().join(" and ")}` : "";
}

/** @param {Set<string>} chosen those of the latest day are today's, and the others count as earlier */
function byDay(chosen) {
  const dayOf = (/** @type {string} */ name) => (ownerOf(name) ? name.split(":")[1] : "");
  const names = [...chosen].sort(new Intl.Collator("en", { numeric: true }).compare);
  const latest = names.map(dayOf).sort().at(-1);
  const isEarlier = (/** @type {string} */ name) => dayOf(name) !== "" && dayOf(name) !== latest;
  return { recordings: names.filter((name) => !isEarlier(name)), earlier: names.filter(isEarlier) };
}

/** @param {{ name: string, size_bytes: number }[]} files a run goes on in `NAME-2.xdf` if its amplifier comes back anew */
function wholeRuns(files) {
  const firstOf = (/** @type {string} */ name) =>
    files.find((first) => first.name === name.replace(/-\d+\.xdf$/, ".xdf"))?.name ?? name;
  const firsts = files.filter(({ name }) => firstOf(name) === name);
  return firsts.map((first) => [first, ...files.filter((file) => file !== first && firstOf(file.name) === first.name)]);
}

/** @param {{ reading: (ticked: string[]) => Record<string, string> | null, isByName: () => boolean }} source */
export function runPicker(source) {
  const ticks = drafted("runs", () => ownCalibration()?.files ?? []);
  const refused = drafted("unreadable runs", () => /** @type {string[]} */ ([]));
  const owner = drafted("whose runs", () => participant() ?? "");
  /** @type {Map<string, Api.Inspection | string | null>} by address: a run, why it cannot be read, or null meanwhile */
  const read = new Map();
  let reading = Promise.resolve();

  const days = fetched(async (code) => (await daysOf(code)).toReversed(), owner.get);
  const listed = () => days()?.flatMap(({ runs }) => runs.map(({ name }) => name));
  const ticked = () => ticks.get().filter((name) => (ownerOf(name) ?? "") !== owner.get() || listed()?.includes(name));
  /** @type {(names: string[], isOn: boolean) => void} */
  const tick = (names, isOn) =>
    ticks.set([...ticks.get().filter((name) => !names.includes(name)), ...(isOn ? names : [])]);

  /** @param {string} name gives what is known of a run, and has it read if it is ticked. One file stands for all trials. */
  function about(name) {
    const address = `${pathOf("recordings", name)}?${new URLSearchParams(source.reading(ticked()) ?? {})}`;
    if (!read.has(address) && (source.isByName() ? ticked().slice(0, 1) : ticked()).includes(name)) {
      read.set(address, null);
      reading = reading.then(async () => {
        /** @type {Promise<Api.Inspection>} */
        const answer = slowApi("GET", address);
        read.set(address, await answer.catch((error) => whyUnread(error, name, address)));
        redraw();
      });
    }
    return read.get(address);
  }

  /** @type {(error: unknown, name: string, address: string) => string} one that no table can mend loses its tick, once */
  function whyUnread(error, name, address) {
    if (!statusOf(error)) setTimeout(() => read.delete(address), RETRY_MS);
    if (!statusOf(error) || source.reading(ticked())) return `✕ ${messageOf(error)}`;
    if (!refused.get().includes(name)) {
      refused.set([...refused.get(), name]);
      tick([name], false);
    }
    return `✕ It cannot be used as it is. ${messageOf(error)} Tick it again only with a protocol that says how to read it.`;
  }

  /** @param {{ name: string, size_bytes: number }[]} parts */
  function entry(parts) {
    const names = parts.map(({ name }) => name);
    const isOn = () => names.some((name) => ticked().includes(name));
    /** @param {typeof parts[number]} part */
    function remark({ name, size_bytes }, run = about(name)) {
      if (run === undefined) return `${(size_bytes / 1e6).toFixed(1)} MB`;
      return typeof run === "string" ? run : run ? contentsInWords(run) : "Reading…";
    }
    const box = h("input", { type: "checkbox", checked: isOn, onchange: () => tick(names, !isOn()) });
    const title = [fileOf(names[0]), parts.length > 1 && `, in ${parts.length} files`];
    return check(
      box,
      h(
        "div",
        {},
        title,
        parts.map((part) => [h("br"), small(() => remark(part))]),
      ),
    );
  }

  async function request() {
    const nTicked = ticked().length;
    if (!nTicked) throw new Error("Tick one or more recordings first.");
    contents();
    await reading;
    if (ticked().length < nTicked) throw new Error("A run could not be used, and has lost its tick. See the list.");
    return byDay(new Set(ticked()));
  }

  function reload() {
    for (const [address, run] of read) if (typeof run === "string") read.delete(address); // a missing part may have come
    return days.again();
  }

  const contents = () =>
    ticked()
      .map((name) => about(name))
      .filter((run) => typeof run === "object" && run !== null);
  const tables = () =>
    days()?.flatMap(({ others }) => others.flatMap((file) => (file.is_table ? file.name : []))) ?? [];
  const everyone = fetched(() => get("/participants"));
  const codes = () => [["", "Nobody's files"], ...(everyone() ?? []).map(({ code }) => [code, code])];
  const listing = keyed(days, (found) => {
    const withRuns = found?.filter(({ runs }) => runs.length);
    if (withRuns?.length) return withRuns.map(({ day, runs }) => [day && h("h3", {}, day), wholeRuns(runs).map(entry)]);
    return empty(found ? "There are no recordings here yet. Calibrate, or upload some." : "Loading…");
  });
  const owners = () => ownersOf(new Set(ticked()));
  const all = row(
    button("Tick all", () => tick(listed() ?? [], true)),
    button("Tick none", () => ticks.set([])),
  );
  const elements = [
    when(() => everyone()?.length, field("Whose runs", picker(codes, owner.get, owner.set))),
    h("div", { class: "scrolls" }, listing),
    soft(() => ticked().length > 0 && `Ticked: ${counted(ticked().length, "run")} of ${owners().join(" and ")}.`),
    when(() => (listed()?.length ?? 0) > FEW_RUNS, all),
    uploader(owner.get, reload, (name) => tick([name], true)),
  ];
  return { elements, contents, tables, ticked, request, mixture: () => mixture(owners(), contents()) };
}
