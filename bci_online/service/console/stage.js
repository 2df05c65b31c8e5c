// @ts-check
// The full-screen cue display, for calibration and for cued tests.

/** @typedef {(label: string, atMs: number) => Promise<unknown>} SendCue */

import { h, onRedraw, redraw, when } from "./dom.js";
import { problemPlace, row } from "./layout.js";
import { ARROWS, Feedback } from "./parts/feedback.js";
import { warningTone } from "./parts/tone.js";
import { pauseCommands, resumeButton } from "./pause.js";
import { client, hasSignal, isPausing, isRunning, participant, store } from "./store.js";
import { inConsoleWords, messageOf } from "./words.js";

const WARNING_S = 1;
const VERDICT_S = 0.8;
const INSTRUCTION = "Keep your eyes on the cross. At each cue, imagine how the movement feels until the cross is back.";

/**
 * Each class as often as `counts` says, shuffled in blocks of two each, so that a run cut short is still balanced.
 * @param {Record<string, number>} counts
 */
export function balancedOrder(counts) {
  /** @type {string[]} */
  const order = [];
  for (let done = 0; done < Math.max(...Object.values(counts)); done += 2) {
    const block = Object.keys(counts).flatMap((name) => [name, name].slice(0, Math.max(0, counts[name] - done)));
    while (block.length) order.push(...block.splice(Math.floor(Math.random() * block.length), 1));
  }
  return order;
}

/** Whatever says that the signal may not be this person's, or is not fit for the model. */
function doubtsAboutTheSignal() {
  const { held, warnings = [], state } = store.session ?? {};
  const doubts = [held && `Commands are ${held}.`, ...warnings.filter((text) => text.includes("same person"))];
  return state === "running" ? doubts.flatMap((text) => (text ? inConsoleWords(text) : [])) : [];
}

/** @param {string} text a warning is no news if only its figures have changed */
const withoutFigures = (text) => text.replace(/[\d.]/g, "");

class Aborted extends Error {}

/** @returns {Promise<number>} */
const nextFrame = () => new Promise(requestAnimationFrame);

export class Stage {
  /** Shown at the foot of the screen. */
  remark = "";
  #shown = { cue: "", verdict: "", message: "" };
  #count = "";
  #known = new Set(doubtsAboutTheSignal().map(withoutFigures));
  #participant = participant();
  #closing = new AbortController();
  /** Aborted when the stage closes. */
  signal = this.#closing.signal;
  #dialog;
  #opened;
  #decodes;
  #feedback;
  #tone = warningTone();
  /** @type {string | null} why no further cue is given until the user continues */
  #held = null;
  #aborted = false;
  #hasFlowed = false;
  /** @type {number[]} for each cue, how far its marker can be from the frame that drew it */
  #errorsMs = [];

  /**
   * With `decodes`, commands can go out, and so a pause here pauses them. `feedback` are the classes to show it for.
   * @param {{ decodes: boolean, feedback?: string[] }} what
   */
  constructor({ decodes, feedback }) {
    this.#decodes = decodes;
    this.#feedback = feedback ? new Feedback(feedback, this.signal) : null;
    const warnings = h("p", { class: "warnings", role: "alert" }, () => doubtsAboutTheSignal().join("\n"));
    const attributes = { class: "stage", tabindex: -1, "aria-label": "Cue display", onclose: () => this.abort() };
    this.#dialog = h("dialog", attributes, warnings, this.#centre(), this.#footer());
    document.body.append(this.#dialog);
    this.#listen();
    this.follow(() => this.#checkSignal());
    this.#opened = this.#open();
  }

  /** @param {() => unknown} duty called for each snapshot, until the stage closes */
  follow(duty) {
    onRedraw(this.#dialog, duty);
  }

  get timing() {
    const sorted = this.#errorsMs.toSorted((a, b) => a - b).map(Math.ceil);
    if (!sorted.length) return "";
    const [median, worst] = [sorted[sorted.length >> 1], sorted.at(-1)];
    return `Markers are within ${median} ms of their cue's frame (${worst} ms at worst), plus the screen's own lag.`;
  }

  /** End after the trial under way. */
  abort() {
    this.#aborted = true;
  }

  /**
   * Give no further cue until the user continues. A trial under way is finished first.
   * @param {string} why
   */
  hold(why) {
    if (!this.#held?.includes(why)) this.#held = this.#held ? `${this.#held} ${why}` : why;
  }

  /** Wait for the user and for the signal. Says whether there was anything to wait for. */
  async ready() {
    let waited = false;
    for (let why = this.#reasonToWait(); why; why = this.#reasonToWait()) {
      waited = true;
      this.#show("", why);
      await this.#sleep(0.05);
    }
    return waited;
  }

  /**
   * One run.
   * @param {Pick<Api.Plan, "baseline_s" | "imagery_s" | "pause_s">} plan
   * @param {Record<string, number>} counts of each class's trials
   * @param {string} title
   * @param {SendCue} send
   */
  async run(plan, counts, title, send) {
    const order = balancedOrder(counts);
    const [shortest, longest] = plan.pause_s;
    await this.ready();
    this.#count = title;
    this.#show("", INSTRUCTION);
    await this.#sleep(Math.min(4, plan.baseline_s));
    await this.#rest(plan.baseline_s, true);
    for (const [index, name] of order.entries()) {
      this.#count = `${title}, trial ${index + 1} of ${order.length}`;
      try {
        await this.#trial(name, plan.imagery_s, send);
      } catch (error) {
        this.hold(`That cue could not be sent. ${messageOf(error)}`);
      }
      await this.#rest(shortest + Math.random() * (longest - shortest), index + 1 < order.length);
    }
  }

  /**
   * Run `work`, and close whatever happens. Says whether it was finished rather than stopped.
   * @param {() => Promise<unknown>} work
   */
  async during(work) {
    try {
      await this.#opened;
      await work();
      return true;
    } catch (error) {
      if (error instanceof Aborted) return false;
      throw error;
    } finally {
      this.#tone.close();
      this.#closing.abort();
      this.#dialog.close();
      this.#dialog.remove();
      if (document.fullscreenElement) await document.exitFullscreen();
    }
  }

  get #paused() {
    return this.#decodes && (isPausing() || Boolean(store.session?.paused));
  }

  /** Without full screen the dialog still covers the window. It opens afterwards, so as to lie on top. */
  async #open() {
    await document.documentElement.requestFullscreen?.().catch(() => {});
    this.#dialog.showModal();
    this.#dialog.focus();
  }

  #listen() {
    const { signal } = this;
    const onKey = (/** @type {KeyboardEvent} */ event) => {
      if (event.key !== " ") return;
      event.preventDefault(); // or it would press whichever button has the focus
      if (!event.repeat) this.#onSpace();
    };
    const onHidden = () => document.hidden && this.hold("The cues wait, since this tab was hidden.");
    let wasFull = false; // the last stage may still be leaving full screen
    const onFullscreen = () => {
      if (wasFull && !document.fullscreenElement) this.abort(); // the browser takes Esc for itself
      wasFull = Boolean(document.fullscreenElement);
    };
    document.addEventListener("keydown", onKey, { signal });
    document.addEventListener("visibilitychange", onHidden, { signal });
    document.addEventListener("fullscreenchange", onFullscreen, { signal });
  }

  #checkSignal() {
    if (!hasSignal() && this.#hasFlowed) this.hold("The signal broke off.");
    this.#hasFlowed ||= isRunning();
    if (store.session && participant() !== this.#participant) this.abort(); // these cues were another's
    for (const doubt of doubtsAboutTheSignal()) {
      if (!this.#known.has(withoutFigures(doubt))) this.hold(doubt);
      this.#known.add(withoutFigures(doubt));
    }
  }

  #commandsInWords() {
    if (isPausing()) return "Pausing commands…";
    return store.session?.paused ? "Commands are paused." : "Commands are on.";
  }

  #centre() {
    const onResumed = () => {
      this.#held = null;
      this.#dialog.focus();
    };
    const resuming = row(resumeButton("Resume commands and go on", onResumed), problemPlace());
    const looks = () => `cue ${this.#shown.cue.length > 1 ? "word" : ""} ${this.#shown.verdict}`;
    const parts = [
      h("div", { class: looks }, () => this.#shown.cue),
      h("div", { hidden: () => !this.#shown.cue }, this.#feedback?.element),
      h("p", { class: "message", role: "status" }, () => this.#shown.message),
      when(() => this.#paused && !this.#shown.cue, resuming),
    ];
    return h("div", { class: "centre" }, parts);
  }

  #footer() {
    const toHold = this.#decodes ? "Pause commands (Space)" : "Take a break (Space)";
    const onSpace = () => (this.#held && !this.#paused ? "Continue (Space)" : toHold);
    const parts = [
      h("span", {}, () => this.#count),
      h("span", { role: "status" }, () => (this.#decodes ? this.#commandsInWords() : this.remark)),
      h("button", { onclick: () => this.#onSpace() }, onSpace),
      h("button", { onclick: () => this.abort() }, "Stop (Esc)"),
    ];
    return h("footer", {}, parts);
  }

  /** Space never resumes commands. */
  #onSpace() {
    if (this.#held && !this.#paused) this.#held = null;
    else if (this.#decodes) pauseCommands();
    else this.#held = "The cues wait.";
    redraw(this.#dialog);
    this.#dialog.focus();
  }

  #reasonToWait() {
    const { session, online } = store;
    const ofSignal = session?.state === "running" ? "" : inConsoleWords(session?.reason ?? "There is no stream.");
    const ofService = online ? ofSignal : "The service cannot be reached.";
    if (this.#paused) return `${this.#commandsInWords()} ${ofService}`;
    return [this.#held, ofService, this.#held && "Press Space to continue."].filter(Boolean).join("\n");
  }

  /** @param {string} cue */
  #show(cue, message = "", verdict = "") {
    this.#shown = { cue, message, verdict };
    redraw(this.#dialog);
  }

  /** @param {number} seconds */
  async #sleep(seconds, { abortable = true } = {}) {
    const end = performance.now() + 1000 * seconds;
    do {
      if (this.#aborted && abortable) throw new Aborted();
      await new Promise((resolve) => setTimeout(resolve, Math.min(50, end - performance.now())));
    } while (performance.now() < end);
  }

  /**
   * @param {number} seconds
   * @param {boolean} beforeCue
   */
  async #rest(seconds, beforeCue) {
    do {
      this.#show("+");
      const end = performance.now() + 1000 * seconds;
      let warned = !beforeCue;
      do {
        await this.#sleep(Math.min(0.05, seconds));
        if (!warned && end - performance.now() < 1000 * WARNING_S) {
          warned = true;
          this.#tone.play();
        }
      } while (performance.now() < end && !this.#held && !this.#paused);
    } while (await this.ready());
  }

  /**
   * @param {string} name
   * @param {number} imageryS
   * @param {SendCue} send
   */
  async #trial(name, imageryS, send) {
    const clockErrorMs = await client.synchronise();
    // A change made in one animation frame is on the screen when the next begins.
    const before = await nextFrame();
    this.#show(ARROWS.get(name) ?? name);
    const at = await nextFrame();
    this.#errorsMs.push(clockErrorMs + at - before);
    this.#feedback?.begin(name);
    try {
      await Promise.all([send(name, at), this.#sleep(imageryS, { abortable: false })]);
    } finally {
      this.#feedback?.end();
    }
    if (this.#feedback) await this.#showVerdict(await this.#feedback.verdict());
  }

  /** @param {"hit" | "miss" | "none" | "cut"} verdict */
  async #showVerdict(verdict) {
    this.#show({ hit: "✓ Hit", miss: "✕ Miss", none: "No answer", cut: "Not counted" }[verdict], "", verdict);
    await this.#sleep(VERDICT_S, { abortable: false });
  }
}
