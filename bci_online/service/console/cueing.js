// @ts-check
// Showing a calibration's cues. The service holds its state and counts its trials; this tab only follows.

/** @import { Stage } from "./stage.js" */
/** @import { Calibration, Plan, RunScore } from "./types.js" */

import { total } from "./dom.js";
import { ARROWS } from "./parts/feedback.js";
import { api, calibrationPath, client, refresh, sendOnExit, statusOf, store, watch } from "./store.js";
import { howToImagine, notCounted } from "./words.js";

const BEAT_MS = 1000;

/** @param {Record<string, string>} channels each bad one's state */
export function badChannelsInWords(channels) {
  const bad = Object.entries(channels).map(([name, state]) => `${name} is ${state}`);
  return bad.length ? `${bad.slice(0, 6).join(", ")}${bad.length > 6 ? ", and more" : ""}.` : "";
}

/** @param {RunScore} score */
export const scoreInWords = ({ right, trials, by_guessing, not_counted }) =>
  `${right} of ${trials} right. Guessing gets up to ${by_guessing}. ${notCounted(not_counted)}`.trim();

/** @param {string[]} classes */
export const instructions = (classes) =>
  classes.map((name) => `${ARROWS.get(name) ?? ""} ${name}: ${howToImagine(name)}.`.trim());

/** @param {Calibration} calibration */
function atTheBreak({ saved, missing, scores, advice }) {
  const last = scores.at(-1);
  const count = `${total(saved)} of ${total(saved) + total(missing)} trials are saved. Take a break.`;
  return last ? `${scoreInWords(last)}\n${advice}\n${count}` : count;
}

/**
 * Tells the service that this tab is still here, and tells the user of each channel that goes bad, once.
 * @param {Stage} stage
 * @param {string} key
 */
function keepInTouch(stage, key) {
  const named = new Set();
  async function beat() {
    /** @type {Calibration} */
    const { bad_channels } = await api("POST", `${calibrationPath}/beat`, { key });
    const bad = store.session?.state === "running" ? bad_channels : {}; // without a signal, no channel is to blame
    const news = Object.entries(bad).filter(([name]) => !named.has(name));
    stage.remark(badChannelsInWords(bad));
    if (news.length) stage.hold(`${badChannelsInWords(Object.fromEntries(news))} Check the contact before going on.`);
    for (const [name] of news) named.add(name);
  }
  // A refusal means that the calibration is over. No answer at all may be a passing fault of the network.
  const timer = setInterval(() => beat().catch((error) => statusOf(error) && stage.abort()), BEAT_MS);
  const unwatch = watch(() => store.session?.calibrating && store.session.recording?.problem && stage.abort());
  const onExit = () =>
    sendOnExit("POST", `${calibrationPath}/end`, { key, reason: "The page was closed or reloaded." });
  addEventListener("pagehide", onExit);
  return () => {
    clearInterval(timer);
    unwatch();
    removeEventListener("pagehide", onExit);
  };
}

/**
 * @param {Stage} stage
 * @param {string} key
 * @param {Calibration} begun
 */
async function cueRuns(stage, key, begun) {
  const { plan } = begun;
  const nRuns = Math.ceil(Math.max(...Object.values(begun.missing)) / plan.trials_per_class);
  /** @type {(recording: boolean) => Promise<Calibration>} */
  const switchRun = (recording) => api("PUT", `${calibrationPath}/run`, { key, recording });
  /** @type {import("./stage.js").SendCue} */
  const send = async (label, at) =>
    api("POST", `${calibrationPath}/cues`, { key, label, timestamp: await client.timestamp(at) });
  let now = begun;
  for (let run = 1; run <= nRuns && now.state === "cueing"; run++) {
    if (run > 1) stage.hold(atTheBreak(now));
    await stage.ready();
    await switchRun(true);
    const counts = Object.entries(now.missing).map(([name, count]) => [name, Math.min(count, plan.trials_per_class)]);
    await stage.run(
      plan,
      Object.fromEntries(counts),
      `Run ${begun.runs_begun + run} of ${begun.runs_begun + nRuns}`,
      send,
    );
    now = await switchRun(false);
  }
}

/**
 * Start a calibration, or without a plan, make up what the last one lacks.
 * @param {Stage} stage
 * @param {Plan | null} plan
 * @param {number} moreRuns to add to the last one
 */
export async function cueCalibration(stage, plan, moreRuns = 0) {
  /** @type {{ key: string, calibration: Calibration }} */
  const { key, calibration } = await api("POST", calibrationPath, { plan, more_runs: moreRuns });
  const letGo = keepInTouch(stage, key);
  let reason = "It was stopped.";
  try {
    await cueRuns(stage, key, calibration);
    reason = "The signal broke off during the others, or their file is gone.";
  } finally {
    letGo();
    await api("POST", `${calibrationPath}/end`, { key, reason }, AbortSignal.timeout(15000));
    await refresh();
  }
}
