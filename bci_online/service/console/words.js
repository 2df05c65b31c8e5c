// @ts-check
// How the console words things. Where the service names an option of the command line, it names its own control.

/** @type {Record<string, Record<string, string>>} each step's control for an option, or for one of its values */
const CONTROLS = {
  Connect: { channels: "Electrodes in order", markers: "Cues from", stream: "Streams" },
  Train: {
    classes: "Markers",
    start: "Imagery starts here",
    end: "Imagery ends here",
    "end none": "Not a cue",
    exclude: "Channels to leave out",
    keep: "Channels to keep",
    channels: "Electrodes in order",
    markers: "Cues from",
    protocol: "Protocol",
    "protocol calibration/physionet-4.toml": "Left, right, fists and feet (PhysioNet)",
    "marker-file": "Cues from",
    "label-cue": "Marker that each label belongs to",
    prior: "Start from",
    decoder: "Decoder",
    window: "Window (s)",
    mode: "Train for",
    sources: "Sources",
    "sources motor": "Motor cortex only",
  },
};
const IN_PROTOCOLS = ["sfreq", "columns", "marker-column", "stream", "blank"];
const OPTION = /(?<=^|\s)--(end none|sources motor|[a-z][a-z-]*)/g;

/** @param {string} option its control is named with its step, unless that is in view. Files are mended in Train. */
function controlFor(option) {
  const step = location.hash.slice(1).split("/")[0] || "connect";
  const homes = ["train", "review", "files", "people"].includes(step) ? ["Train"] : ["Connect", "Train"];
  const home = homes.find((name) => Object.hasOwn(CONTROLS[name], option));
  if (home) return `${home.toLowerCase() === step ? "" : `${home}'s `}“${CONTROLS[home][option]}”`;
  return IN_PROTOCOLS.includes(option) ? `a protocol's “${option.replaceAll("-", "_")}”` : `--${option}`;
}

/** @param {string} text that comes without data, such as a model's warning or the reason for a state */
export const inConsoleWords = (text) => text.replace(OPTION, (_, option) => controlFor(option));

/** @param {Partial<Api.Schemas["Problem"]>} problem */
export function problemInWords({ detail = "", cause, remedy, faults }) {
  /** @param {string} field */
  const subject = (field) => (field ? `The value for “${field.split(".").at(-1)?.replaceAll("_", " ")}”` : "It");
  if (faults) return faults.map(({ field, complaint }) => `${subject(field)} ${complaint}.`).join(" ");
  if (!remedy) return inConsoleWords(detail);
  const [before, after = ""] = remedy.action.includes("{}") ? remedy.action.split("{}") : [`${remedy.action} with `];
  const { option, value } = remedy;
  const isListed = Object.hasOwn(CONTROLS.Train, `${option} ${value}`);
  const control = isListed ? controlFor(`${option} ${value}`) : controlFor(option) + (value && ` set to ${value}`);
  return inConsoleWords(`${cause} ${before}${control}${after}.`);
}

/** @param {unknown} error */
export function messageOf(error) {
  const failedToFetch = error instanceof TypeError && /fetch|network|load failed/i.test(error.message);
  if (failedToFetch || error instanceof DOMException)
    return "The service cannot be reached. Try again when it is back.";
  if (!(error instanceof Error) || error.constructor !== Error) {
    console.error(error);
    return "This page has met a fault of its own. Reload it.";
  }
  const { status, problem } = /** @type {{ status?: number, problem?: Api.Schemas["Problem"] }} */ (error);
  if (status === 500) return "The service could not do that. Its log says why.";
  return problem?.detail ? problemInWords(problem) : error.message;
}

const MOVEMENTS = new Map(
  Object.entries({
    left: "feel your left hand squeeze a ball, again and again",
    right: "feel your right hand squeeze a ball, again and again",
    hands: "feel both hands open and close",
    fists: "feel both hands open and close",
    grasp: "feel your hand close around a ball, again and again",
    feet: "feel both feet press pedals, again and again",
    foot: "feel your foot press a pedal, again and again",
    tongue: "feel your tongue press against the roof of your mouth",
    rest: "let go, and do nothing",
  }),
);

/** @param {string} name a class */
export const howToImagine = (name) => MOVEMENTS.get(name.toLowerCase()) ?? "feel that movement, again and again";

/** @type {(count: number, noun: string) => string} */
export const counted = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;

/** @param {number} count of trials that a pause or a break in the signal cut off */
export const notCounted = (count) => (count ? `Cut off and not counted: ${count}.` : "");

/** @param {string} name as the service gives it, which for a participant's file is `CODE:DAY:FILE` */
export const fileOf = (name) => name.slice(name.lastIndexOf(":") + 1);

/** @type {(names: string[]) => string[][]} as the choices of a list */
export const fileChoices = (names) => names.map((name) => [name, fileOf(name)]);

/** @param {number | null | undefined} value */
export const percent = (value) => (value == null ? "–" : `${Math.round(100 * value)}%`);
/** @param {number | null | undefined} value */
export const fixed = (value, digits = 1) => (value == null ? "–" : value.toFixed(digits));
/** @param {string} text */
export const list = (text, separator = ",") => text.split(separator).flatMap((part) => part.trim() || []);
/** @param {Record<string, number>} counts */
export const total = (counts) => Object.values(counts).reduce((sum, count) => sum + count, 0);
/** @param {Api.Calibration} calibration */
export const savedOfAll = ({ saved, missing }) => `${total(saved)} of ${total(saved) + total(missing)} trials`;

/** @param {number} unixS */
export const timeOf = (unixS) => new Date(1000 * unixS).toTimeString().slice(0, 8);

/** @param {string} stem gives a file name that no earlier one has, such as `run-20260131-140502` */
export const datedName = (stem) => `${stem}-${new Date().toLocaleString("sv").replace(/[-:]/g, "").replace(" ", "-")}`;
