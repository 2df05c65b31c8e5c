// @ts-check
// The service's messages name command-line options. Here they come to name the console's controls.

const IN_TRAIN = {
  classes: "Markers",
  start: "Imagery starts here",
  end: "Imagery ends here",
  exclude: "Channels to leave out",
  keep: "Channels to keep",
  channels: "Electrodes in order",
  markers: "Cues from",
  protocol: "Protocol",
  window: "Window (s)",
  mode: "Train for",
};
const IN_CONNECT = { channels: "Electrodes in order", markers: "Cues from", stream: "Streams" };
const OPTION = /(?<=^|\s)--([a-z][a-z-]*)/g;
const EXAMPLE = /(?:, as in|, for example|:) --([a-z-]+).*$/;
const WITH_VALUE = /\b(?:([Gg])ive|(U)se) --([a-z]+) (.+?)\.?$/;
/** @type {[RegExp, string][]} what no rule would put well */
const PHRASES = [
  [/, and --end none switches that off/, ""],
  [/ A pattern matches many at once, as in --classes '.*'\./, ""],
  [/(?<=guessed from the markers: )--classes /, ""],
  [/with --sources motor/, "on the motor cortex only"],
  [/leave out --sources motor/, "train on all sources"],
  [/Use --mode cued,/, "Train for cued trials only,"],
  [/with --mode both/, "for both cued trials and free control"],
  [/and --exclude them/, "and tick them under --exclude"],
  [/give --start (.+)\.$/, "choose --start for $1."],
  [/calibration\/physionet-4\.toml/, "“Left, right, fists and feet (PhysioNet)”"],
  [/with `(bci-online )?inspect`/, "one at a time in Train"],
  [/The field `(?:\w+\.)*(\w+)`/g, "The value for “$1”"],
];

/**
 * An option's control, and its step unless that is the one in view. What is said about files is mended in Train.
 * @param {string} option
 */
function controlFor(option) {
  const step = location.hash.slice(1).split("/")[0] || "connect";
  const isAboutFiles = ["train", "review", "files", "people"].includes(step);
  const [controls, home] =
    !isAboutFiles && Object.hasOwn(IN_CONNECT, option) ? [IN_CONNECT, "Connect"] : [IN_TRAIN, "Train"];
  const label = new Map(Object.entries(controls)).get(option);
  return label && `“${label}”${home.toLowerCase() === step ? "" : ` in ${home}`}`;
}

/** @param {string} sentence */
function rewritten(sentence) {
  const plain = sentence.replace(EXAMPLE, (_, name, at) =>
    sentence.slice(0, at).match(OPTION) ? "." : `: see --${name}.`,
  );
  if ([...plain.matchAll(OPTION)].some(([, name]) => !controlFor(name))) {
    return "The command line has an option for that.";
  }
  return plain
    .replace(WITH_VALUE, (_, give, __, name, value) => `${give === "g" ? "c" : "C"}hoose ${value} under --${name}.`)
    .replace(OPTION, (_, name) => controlFor(name) ?? "");
}

/** @param {string} text */
export function inConsoleWords(text) {
  const sentences = PHRASES.reduce((said, [phrase, words]) => said.replace(phrase, words), text)
    .replace(/(?<=The value for “)\w+/g, (name) => name.replaceAll("_", " "))
    .split(/(?<=\.) (?=[A-Z-])/);
  return sentences.map((sentence) => (sentence.match(OPTION) ? rewritten(sentence) : sentence)).join(" ");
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
