// @ts-check
// Saying what the ticked runs' markers mean.

import { button, picker } from "../controls.js";
import { h, keyed, when } from "../dom.js";
import { empty, row, small, soft, table } from "../layout.js";
import { drafted } from "../store.js";
import { ownCalibration } from "../study.js";
import { stemOf } from "./cue-source.js";

const USUAL_CLASSES = ["left", "right", "feet", "tongue", "hands", "grasp", "rest"];
const [START, END, DIFFERS] = ["\tstart", "\tend", "\tdiffers"]; // no class has a tab in its name
const MOST_MARKERS = 60;

/** @param {string} meaning */
const isClass = (meaning) => ![START, END, DIFFERS, ""].includes(meaning);

/** @param {Record<string, string[]>} classes */
const classByMarker = (classes) =>
  Object.entries(classes).flatMap(([name, markers]) => markers.map((text) => [text, name]));

/**
 * How often each marker occurs in these runs, or in one of their sources.
 * @param {Api.Inspection[]} runs
 * @param {string} source
 */
function markerCounts(runs, source) {
  /** @type {Map<string, { whole: number, cutOff: number }>} */
  const counts = new Map();
  for (const run of runs) {
    const markers = source ? run.marker_sources.find(({ name }) => name === source)?.markers : run.markers;
    for (const [text, count] of Object.entries(markers ?? {})) {
      const { whole, cutOff } = counts.get(text) ?? { whole: 0, cutOff: 0 };
      const broken = Object.hasOwn(run.cut_off, text) ? Math.min(count, run.cut_off[text]) : 0;
      counts.set(text, { whole: whole + count - broken, cutOff: cutOff + broken });
    }
  }
  return counts;
}

/** @param {Api.Protocol} protocol */
const protocolsMarkers = ({ classes, start, end }) =>
  table(
    ["The protocol's markers", "Meaning"],
    [
      ...Object.entries(classes).map(([name, markers]) => [markers.join(", "), `Cue for ${name}`]),
      ...start.map((text) => [text, "Imagery starts here"]),
      ...end.map((text) => [text, "Imagery ends here"]),
    ],
  );

/** @param {Api.Protocol} protocol one that renames markers or waits for a start cannot be combined with picks */
const allowsPicks = ({ runs, start }) => !runs.length && !start.length;

/** @param {string[]} names gives a pattern for each word that is in some of these files' names, and not in all */
function patternCounts(names) {
  const stems = names.map((name) => stemOf(name).toLowerCase());
  const words = new Set(stems.flatMap((stem) => stem.match(/\p{L}+/gu) ?? []));
  const counts = [...words].map((word) => ({ word, whole: stems.filter((stem) => stem.includes(word)).length }));
  return new Map(
    counts.flatMap(({ word, whole }) => (whole < stems.length ? [[`*${word}*`, { whole, cutOff: 0 }]] : [])),
  );
}

/**
 * What is shown is what is trained on: the protocol's markers, or else the table of meanings.
 * @param {object} given
 * @param {import("./cue-source.js").Runs} given.runs
 * @param {{ track: () => string, isByName: () => boolean }} given.source
 * @param {() => Api.Protocol | null} given.protocol
 * @param {() => void} given.dropProtocol
 */
export function markerPicker({ runs: { contents: runs, ticked }, source, protocol, dropProtocol }) {
  const picks = drafted("meanings", () => /** @type {string[][]} */ ([]));
  const picked = (/** @type {string} */ text) => picks.get().findLast(([own]) => own === text)?.[1];
  const byHand = drafted("by hand", () => false);
  const planned = () => ownCalibration()?.plan.classes ?? {};

  function protocolInCharge(own = protocol()) {
    const hasClasses = own && (Object.keys(own.classes).length > 0 || !allowsPicks(own));
    return hasClasses && !(byHand.get() && allowsPicks(own)) ? own : null;
  }

  const usualEnds = (own = protocol()) => (own?.end.length ? own.end : runs().flatMap((run) => run.guessed_ends));

  /** The markers on offer, the likely cues first, each with its counts and what it seems to mean. */
  function offered() {
    const cues = Object.values(planned());
    const isPlanned = (/** @type {Api.Inspection} */ run) =>
      cues.length > 0 && cues.every((texts) => texts.some((text) => text in run.markers));
    const guessed = new Map(usualEnds().map((text) => [text, END]));
    const ofRuns = runs().flatMap((run) => classByMarker(isPlanned(run) ? planned() : run.guessed_classes));
    for (const [text, name] of ofRuns)
      guessed.set(text, ofRuns.some(([own, other]) => own === text && other !== name) ? DIFFERS : name);
    for (const name of source.isByName() ? USUAL_CLASSES : []) guessed.set(`*${name}*`, name);
    for (const [text, name] of classByMarker(protocol()?.classes ?? {})) guessed.set(text, name);
    const rank = (/** @type {string} */ guess) => Number(guess !== "") + Number(isClass(guess));
    return [...(source.isByName() ? patternCounts(ticked()) : markerCounts(runs(), source.track()))]
      .map(([text, counts]) => ({ text, ...counts, guess: guessed.get(text) ?? "" }))
      .sort((a, b) => rank(b.guess) - rank(a.guess) || b.whole - a.whole)
      .slice(0, MOST_MARKERS);
  }

  /** @param {ReturnType<typeof offered>[number]} marker */
  function rowOf({ text, whole, cutOff, guess }) {
    const meaning = () => picked(text) ?? guess;
    const cues = [
      ...new Set([...USUAL_CLASSES, guess, text.replace(/^\*(.+)\*$/, "$1"), meaning()].filter(isClass)),
    ].map((name) => [name, `Cue for ${name}`]);
    const choices = [["", "Not a cue"], ...cues, [START, "Imagery starts here"], [END, "Imagery ends here"]];
    if (guess === DIFFERS) choices.unshift([DIFFERS, "Differs by run"]);
    const pick = (/** @type {string} */ value) => {
      byHand.set(true);
      picks.set([...picks.get().filter(([own]) => own !== text), [text, value]]);
    };
    const count = () => (isClass(meaning()) ? [whole, cutOff > 0 && small(` (${cutOff} cut off)`)] : whole + cutOff);
    const list = picker(() => choices, meaning, pick);
    list.setAttribute("aria-label", `Meaning of ${text}`);
    return [text, count, list];
  }

  function pickByHand() {
    byHand.set(true);
    if (protocolInCharge()) dropProtocol();
  }

  const state = () => ({ inCharge: protocolInCharge(), markers: offered(), hasRuns: runs().length > 0 });
  const meanings = keyed(state, ({ inCharge, markers, hasRuns }) => {
    if (inCharge) return [protocolsMarkers(inCharge), row(button("Pick the markers by hand", pickByHand))];
    if (!markers.length) return empty(hasRuns ? "These runs have no markers." : "Tick a run to see its markers.");
    const remark = when(protocol, soft("These meanings hold. The protocol gives the timing and the channels."));
    return [table(["Markers", "Count", "Meaning"], markers.map(rowOf)), remark];
  });

  function request() {
    const meant = new Map(offered().map(({ text, guess }) => [text, picked(text) ?? guess]));
    const differs = [...meant.values()].includes(DIFFERS);
    if (protocolInCharge() || (differs && !byHand.get())) return {}; // the training then says which protocol to use
    if (differs)
      throw new Error(
        "Some markers mean different things in these runs. Choose a protocol for them, or tick fewer runs.",
      );
    /** @param {string} wanted */
    const markersFor = (wanted) => [...meant.keys()].filter((text) => meant.get(text) === wanted);
    const names = [...new Set(meant.values())].filter(isClass).sort();
    if (names.length < 2) throw new Error("Training needs cues for two or more classes. Pick them under “Meaning”.");
    if (markersFor(START).length > 1) throw new Error("Only one marker can say that the imagery starts.");
    const classes = Object.fromEntries(names.map((name) => [name, markersFor(name)]));
    const [ends, usual] = [markersFor(END), usualEnds().filter((text) => meant.has(text))];
    const isAsUsual = ends.every((text) => usual.includes(text)) && usual.every((text) => ends.includes(text));
    const end = isAsUsual ? null : ends.length ? ends : "none"; // null leaves them to the training
    return { classes, start: markersFor(START)[0] ?? null, end };
  }

  return { elements: h("div", { class: "scrolls" }, meanings), request };
}
