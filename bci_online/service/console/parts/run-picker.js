// @ts-check
// Ticking the runs to train on, among one owner's files at a time.

/** @import { Inspection, Overview, StoredFile } from "../types.js" */

import { check, empty, field, fill, guarded, h, messageOf, options, soft } from "../dom.js";
import { api, slowApi, statusOf } from "../store.js";
import { daysOf, ownerOf, pathOf } from "../study.js";
import { counted, fileOf, notCounted } from "../words.js";
import { uploader } from "./file-actions.js";

const MOST_MARKERS_NAMED = 6;

/** @param {Inspection} run */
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

/**
 * @param {Element} problem
 * @param {(runs: Map<string, Inspection>) => void} onChange told what the ticked runs hold, as far as they have been read
 */
export function runPicker(problem, onChange) {
  /** @type {Set<string>} */
  const chosen = new Set();
  /** @type {Map<string, Inspection>} */
  const known = new Map();
  /** @type {Map<string, string>} what is said under a run's name */
  const remarks = new Map();
  /** @type {Map<string, { box: HTMLInputElement, remark: HTMLElement }>} */
  const entries = new Map();
  const [listing, uploading, count] = [h("div", { class: "scrolls" }, empty("Loading…")), h("div"), soft()];
  const owner = h("select", { onchange: guarded(problem, reload) });
  /** @type {Set<string>} runs that may yet be read as a protocol says, such as tables that state no rate */
  const unreadable = new Set();
  const isSettled = (/** @type {string} */ name) => known.has(name) || unreadable.has(name);
  let reading = Promise.resolve();

  function changed() {
    for (const [name, { box, remark }] of entries) {
      box.checked = chosen.has(name);
      if (remarks.has(name)) fill(remark, remarks.get(name));
    }
    const owners = new Set([...chosen].map((name) => ownerOf(name) ?? "nobody"));
    fill(count, chosen.size > 0 && `Ticked: ${counted(chosen.size, "run")} of ${[...owners].join(" and ")}.`);
    onChange(new Map([...known].filter(([name]) => chosen.has(name))));
  }

  /** @param {string} name one that cannot be read loses its tick, and says why */
  async function read(name) {
    if (isSettled(name) || !chosen.has(name)) return;
    try {
      const run = /** @type {Inspection} */ (await slowApi("GET", pathOf("recordings", name)));
      known.set(name, run);
      remarks.set(name, contentsInWords(run));
    } catch (error) {
      chosen.delete(name);
      if (statusOf(error)) unreadable.add(name);
      const advice = " Tick it again only with a protocol that says how to read it.";
      remarks.set(
        name,
        unreadable.has(name) ? `✕ It cannot be used as it is. ${messageOf(error)}${advice}` : messageOf(error),
      );
    }
    changed();
  }

  function readTicked() {
    for (const name of [...chosen].filter((ticked) => !isSettled(ticked))) {
      remarks.set(name, "Reading…");
      reading = reading.then(() => read(name));
    }
    changed();
    return reading;
  }

  /** @param {StoredFile} file */
  function entry({ name, size_bytes }) {
    const size = `${(size_bytes / 1e6).toFixed(1)} MB`;
    function onchange() {
      if (box.checked) chosen.add(name);
      else chosen.delete(name);
      if (!isSettled(name)) remarks.set(name, size);
      readTicked();
    }
    const [box, remark] = [h("input", { type: "checkbox", onchange }), h("small", {}, size)];
    entries.set(name, { box, remark });
    return check(box, h("div", {}, fileOf(name), h("br"), remark));
  }

  /** @param {(name: string) => boolean} [isWanted] of the runs that are listed, those to tick */
  async function list(isWanted) {
    const asked = owner.value;
    const days = (await daysOf(asked)).toReversed();
    if (asked !== owner.value) return; // another owner was chosen meanwhile
    const listed = days.flatMap((day) => day.runs.map((run) => run.name));
    for (const name of chosen) if ((ownerOf(name) ?? "") === asked && !listed.includes(name)) chosen.delete(name);
    for (const name of listed) if (isWanted?.(name)) chosen.add(name);
    const sections = days.map(({ day, runs }) => runs.length > 0 && [day && h("h3", {}, day), runs.map(entry)]);
    fill(listing, listed.length ? sections : empty("There are no recordings here yet. Calibrate, or upload some."));
    fill(
      uploading,
      uploader(
        () => owner.value,
        { problem, reload },
        (name) => {
          unreadable.clear(); // a missing part may have come
          chosen.add(name);
        },
      ),
    );
    readTicked();
  }

  function reload() {
    return list();
  }

  /**
   * @param {string | null | undefined} code whose runs to list first
   * @param {(name: string) => boolean} isWanted
   */
  async function begin(code, isWanted) {
    /** @type {Overview[]} */
    const everyone = await api("GET", "/participants");
    fill(owner, options([["", "Nobody's files"], ...everyone.map((listed) => [listed.code, listed.code])], code));
    whose.hidden = !everyone.length;
    await list(isWanted);
  }

  const whose = field("Whose runs", owner);
  return {
    elements: [whose, listing, count, uploading],
    chosen,
    begin,
    isRead: () => [...chosen].every(isSettled),
    readTicked,
  };
}

/**
 * What is different about these runs, if anything is that one model should not mix unasked.
 * @param {Set<string>} chosen
 * @param {Map<string, Inspection>} runs
 */
export function mixture(chosen, runs) {
  const owners = new Set([...chosen].map((name) => ownerOf(name) ?? "nobody"));
  if (owners.size > 1) return `the runs of ${[...owners].join(" and ")}`;
  const setUps = new Map(
    [...runs.values()].map(({ eeg_channels, sfreq }) => [
      `${eeg_channels.toSorted()} ${Math.round(sfreq)}`.toLowerCase(),
      `${counted(eeg_channels.length, "channel")} from ${eeg_channels[0]} on at ${Math.round(sfreq)} Hz`,
    ]),
  );
  if (setUps.size > 1) return `runs from different set-ups (${[...setUps.values()].join("; ")})`;
  const days = new Set([...runs.values()].map(({ day }) => day));
  return owners.has("nobody") && days.size > 1 ? `nobody's runs from ${[...days].sort().join(" and ")}` : "";
}

/**
 * The runs of the latest day are today's, and the others count as earlier.
 * @param {Set<string>} chosen
 */
export function byDay(chosen) {
  const dayOf = (/** @type {string} */ name) => (ownerOf(name) ? name.split(":")[1] : "");
  const names = [...chosen].sort(new Intl.Collator("en", { numeric: true }).compare);
  const latest = names.map(dayOf).sort().at(-1);
  const isEarlier = (/** @type {string} */ name) => dayOf(name) !== "" && dayOf(name) !== latest;
  return { recordings: names.filter((name) => !isEarlier(name)), earlier: names.filter(isEarlier) };
}
