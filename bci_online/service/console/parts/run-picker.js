// @ts-check
// Ticking the runs to train on, among one owner's files at a time.

import { check, field, guarded, picker } from "../controls.js";
import { h, keyed, redraw, when } from "../dom.js";
import { empty, small, soft } from "../layout.js";
import { fetched, get, slowApi, statusOf } from "../store.js";
import { daysOf, ownerOf, pathOf } from "../study.js";
import { counted, fileOf, messageOf, notCounted } from "../words.js";
import { uploader } from "./uploader.js";

const MOST_MARKERS_NAMED = 6;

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

/** @param {() => { code: string, isWanted: (name: string) => boolean } | undefined} usual whose runs, and which, at first */
export function runPicker(usual) {
  /** @type {Set<string>} */
  const chosen = new Set();
  /** @type {Map<string, Api.Inspection>} */
  const known = new Map();
  /** @type {Map<string, string>} why a run could not be read */
  const failures = new Map();
  /** @type {Set<string>} runs that may yet be read as a protocol says, such as tables that state no rate */
  const unreadable = new Set();
  const isUnread = (/** @type {string} */ name) => chosen.has(name) && !known.has(name) && !unreadable.has(name);
  let [reading, hasBegun] = [Promise.resolve(), false];
  /** @type {string | undefined} */
  let picked;
  const owner = () => picked ?? usual()?.code;

  /** @param {string} name one that cannot be read loses its tick, and says why */
  async function read(name) {
    if (!isUnread(name)) return;
    try {
      known.set(name, await slowApi("GET", pathOf("recordings", name)));
    } catch (error) {
      chosen.delete(name);
      if (statusOf(error)) unreadable.add(name);
      const advice = `✕ It cannot be used as it is. ${messageOf(error)} Tick it again only with a protocol that says how to read it.`;
      failures.set(name, unreadable.has(name) ? advice : messageOf(error));
    }
    redraw();
  }

  function readTicked() {
    for (const name of chosen) reading = reading.then(() => read(name));
    return reading;
  }

  const everyone = fetched(() => get("/participants"));
  const days = fetched(async (code) => {
    const found = (await daysOf(code)).toReversed().filter(({ runs }) => runs.length);
    const listed = found.flatMap((day) => day.runs.map((run) => run.name));
    for (const name of chosen) if ((ownerOf(name) ?? "") === code && !listed.includes(name)) chosen.delete(name);
    for (const name of listed) if (!hasBegun && usual()?.isWanted(name)) chosen.add(name);
    hasBegun = true;
    readTicked();
    return found;
  }, owner);

  /** @param {{ name: string, size_bytes: number }} file */
  function entry({ name, size_bytes }) {
    const onchange = guarded(() => chosen.delete(name) || (chosen.add(name) && readTicked()));
    function remark(run = known.get(name)) {
      if (run) return contentsInWords(run);
      return isUnread(name) ? "Reading…" : (failures.get(name) ?? `${(size_bytes / 1e6).toFixed(1)} MB`);
    }
    const box = h("input", { type: "checkbox", checked: () => chosen.has(name), onchange });
    return check(box, h("div", {}, fileOf(name), h("br"), small(remark)));
  }

  /** @param {string} name */
  function onUpload(name) {
    unreadable.clear(); // a missing part may have come
    chosen.add(name);
  }

  async function request() {
    const nTicked = chosen.size;
    if (!nTicked) throw new Error("Tick one or more recordings first.");
    await readTicked();
    if (chosen.size < nTicked) throw new Error("A run could not be used, and has lost its tick. See the list.");
    return byDay(chosen);
  }

  const contents = () => [...known].flatMap(([name, run]) => (chosen.has(name) ? run : []));
  const code = () => owner() ?? "";
  const codes = () => [["", "Nobody's files"], ...(everyone() ?? []).map((listed) => [listed.code, listed.code])];
  const listing = keyed(days, (found) => {
    if (found?.length) return found.map(({ day, runs }) => [day && h("h3", {}, day), runs.map(entry)]);
    return empty(found ? "There are no recordings here yet. Calibrate, or upload some." : "Loading…");
  });
  const elements = [
    when(
      () => everyone()?.length,
      field(
        "Whose runs",
        picker(codes, code, (other) => (picked = other)),
      ),
    ),
    h("div", { class: "scrolls" }, listing),
    soft(() => chosen.size > 0 && `Ticked: ${counted(chosen.size, "run")} of ${ownersOf(chosen).join(" and ")}.`),
    when(usual, uploader(code, days.again, onUpload)),
  ];
  return { elements, contents, request, mixture: () => mixture(ownersOf(chosen), contents()) };
}
