// The full-screen cue display, for calibration and for cued tests.

import { h } from "./dom.js";
import { client, store, watch } from "./store.js";

const ARROWS = { left: "←", right: "→", feet: "↓", foot: "↓", tongue: "↑" };

/** Each class `count` times, shuffled in blocks of two each, so that a run cut short is still balanced. */
export function balancedOrder(classes, count) {
  const order = [];
  for (let done = 0; done < count; done += 2) {
    const block = classes.flatMap((name) => Array(Math.min(2, count - done)).fill(name));
    while (block.length) order.push(...block.splice(Math.floor(Math.random() * block.length), 1));
  }
  return order;
}

class Aborted extends Error {}

export class Stage {
  #cue = h("div", { class: "cue" });
  #message = h("p", { class: "message", role: "status" });
  #count = h("span");
  #pause = h("button", { onclick: () => this.#toggle() });
  #dialog;
  #held = null;
  #aborted = false;
  #unwatch;
  /** For each cue, how far its marker can be from the frame that drew it, in milliseconds. */
  errorsMs = [];

  constructor() {
    const abort = () => (this.#aborted = true);
    const onkeydown = (event) => {
      if (event.key !== " " || event.target !== this.#dialog) return;
      event.preventDefault();
      this.#toggle();
    };
    const footer = h("footer", {}, this.#count, this.#pause, h("button", { onclick: abort }, "Stop (Esc)"));
    const centre = h("div", { class: "centre" }, this.#cue, this.#message);
    this.#dialog = h("dialog", { class: "stage", tabindex: -1, "aria-label": "Cue display", onclose: abort, onkeydown }, centre, footer);
    document.body.append(this.#dialog);
    // Without full screen the dialog still covers the window. It opens afterwards, so as to lie on top.
    this.opened = Promise.resolve(document.documentElement.requestFullscreen?.())
      .catch(() => {})
      .then(() => {
        this.#dialog.showModal();
        this.#dialog.focus();
      });
    this.#unwatch = watch(() => {
      if (!store.online || !["running", "warming_up"].includes(store.session?.state)) this.hold("The signal was lost. Finished trials are kept.");
    });
    document.addEventListener("visibilitychange", this.#onHidden);
    document.addEventListener("fullscreenchange", this.#onFullscreen);
    this.#label();
  }

  #onHidden = () => document.hidden && this.hold("Paused, since this tab was hidden.");
  #onFullscreen = () => !document.fullscreenElement && (this.#aborted = true); // the browser takes Esc for itself

  #label() {
    this.#pause.textContent = this.#held ? "Continue (Space)" : "Pause (Space)";
  }

  #toggle() {
    this.#held = this.#held ? null : "Paused.";
    this.#label();
  }

  /** Give no further cue until the user continues. A trial under way is finished first. */
  hold(why) {
    this.#held ??= why;
    this.#label();
  }

  #show(cue, message = "") {
    this.#cue.textContent = cue;
    this.#cue.classList.toggle("word", cue.length > 1);
    if (this.#message.textContent !== message) this.#message.textContent = message;
  }

  async #sleep(seconds, { abortable = true } = {}) {
    const end = performance.now() + 1000 * seconds;
    do {
      if (this.#aborted && abortable) throw new Aborted();
      await new Promise((resolve) => setTimeout(resolve, Math.min(50, end - performance.now())));
    } while (performance.now() < end);
  }

  /** Wait for the user and for the signal. Says whether there was anything to wait for. */
  async ready() {
    let waited = false;
    for (; this.#held || !store.online || store.session?.state !== "running"; waited = true) {
      const signal = !store.online ? "The service cannot be reached." : store.session?.state === "running" ? "" : store.session?.reason;
      this.#show("", [this.#held, signal, this.#held && "Press Space to continue."].filter(Boolean).join(" "));
      await this.#sleep(0.05);
    }
    return waited;
  }

  async #rest(seconds) {
    do {
      this.#show("+");
      await this.#sleep(seconds);
    } while (await this.ready());
  }

  /** One run. `plan.classes` maps names to markers. `onTrial` is called after each finished trial. */
  async run(plan, title, onTrial = () => {}) {
    const order = balancedOrder(Object.keys(plan.classes), plan.trials_per_class);
    await this.ready();
    this.#count.textContent = title;
    this.#show("", "Keep your eyes on the cross. At each cue, imagine how the movement feels until the cross is back.");
    await this.#sleep(Math.min(4, plan.baseline_s));
    await this.#rest(plan.baseline_s);
    for (const [index, name] of order.entries()) {
      const [shortest, longest] = plan.pause_s;
      this.#count.textContent = `${title}, trial ${index + 1} of ${order.length}`;
      try {
        await this.#trial(name, plan);
        onTrial();
      } catch (error) {
        this.hold(`That cue could not be sent (${error.message}).`);
      }
      await this.#rest(shortest + Math.random() * (longest - shortest));
    }
  }

  async #trial(name, plan) {
    const clockErrorMs = await client.synchronise();
    // A change made in one animation frame is on the screen when the next begins.
    const frame = () => new Promise(requestAnimationFrame);
    const before = await frame();
    this.#show(Object.hasOwn(ARROWS, name) ? ARROWS[name] : name);
    const at = await frame();
    this.errorsMs.push(clockErrorMs + at - before);
    const sent = client.cue(plan.classes[name][0], { at, durationS: plan.imagery_s, label: name });
    await Promise.all([sent, this.#sleep(plan.imagery_s, { abortable: false })]);
  }

  /** Run `work`, and close whatever happens. Says whether it was finished rather than stopped. */
  async during(work) {
    try {
      await this.opened;
      await work();
      return true;
    } catch (error) {
      if (error instanceof Aborted) return false;
      throw error;
    } finally {
      this.#unwatch();
      document.removeEventListener("visibilitychange", this.#onHidden);
      document.removeEventListener("fullscreenchange", this.#onFullscreen);
      this.#dialog.close();
      this.#dialog.remove();
      if (document.fullscreenElement) await document.exitFullscreen();
    }
  }

  get timing() {
    const sorted = this.errorsMs.toSorted((a, b) => a - b);
    if (!sorted.length) return "";
    const [median, worst] = [sorted[sorted.length >> 1], sorted.at(-1)].map(Math.ceil);
    return `Markers are within ${median} ms of their cue's frame (${worst} ms at worst), plus the screen's own lag.`;
  }
}
