// @ts-check
// Showing a calibration's cues. The service holds its state and counts its trials; this tab only follows.

/** @import { Stage } from "./stage.js" */

import { ARROWS } from "./parts/feedback.js";
import { api, calibrationPath, change, client, isRunning, sendOnExit, statusOf, store } from "./store.js";
import { howToImagine, notCounted, savedOfAll } from "./words.js";

const BEAT_MS = 1000;

/** @param {Record<string, string>} channels each bad one's state */
export function badChannelsInWords(channels) {
  const bad = Object.entries(channels).map(([name, state]) => `${name} is ${state}`);
  return bad.length ? `${bad.slice(0, 6).join(", ")}${bad.length > 6 ? ", and more" : ""}.` : "";
}

/** @param {Api.Schemas["RunScore"]} score */
export const scoreInWords = ({ right, trials, by_guessing, not_counted }) =>
  `${right} of ${trials} right. Guessing gets up to ${by_guessing}. ${notCounted(not_counted)}`.trim();

/** @param {string[]} classes */
export const instructions = (classes) =>
  classes.map((name) => `${ARROWS.get(name) ?? ""} ${name}: ${howToImagine(name)}.`.trim());

/** @param {Api.Calibration} calibration */
function atTheBreak(calibration) {
  const [last, { advice }] = [calibration.scores.at(-1), calibration];
  const count = `${savedOfAll(calibration)} are saved. Take a break.`;
  return last ? `${scoreInWords(last)}\n${advice}\n${count}` : count;
}

/** @type {(stage: Stage, key: string) => void} tells the service that this tab is still here, and the user of faults */
function keepInTouch(stage, key) {
  const named = new Set();
  stage.follow(() => {
    const bad = (isRunning() && store.calibration?.bad_channels) || {}; // without a signal, no channel is to blame
    const news = Object.entries(bad).filter(([name]) => !named.has(name));
    for (const [name] of news) named.add(name);
    if (news.length) stage.hold(`${badChannelsInWords(Object.fromEntries(news))} Check the contact before going on.`);
    stage.remark = badChannelsInWords(bad);
    if (store.session?.calibrating && store.session.recording?.problem) stage.abort();
  });
  // A refusal means that the calibration is over. No answer at all may be a passing fault of the network.
  const beat = () => api("POST", `${calibrationPath}/beat`, { key }).catch((error) => statusOf(error) && stage.abort());
  const timer = setInterval(beat, BEAT_MS);
  stage.signal.addEventListener("abort", () => clearInterval(timer));
  const ending = { key, reason: "The page was closed or reloaded." };
  addEventListener("pagehide", () => sendOnExit("POST", `${calibrationPath}/end`, ending), { signal: stage.signal });
}

/** @type {(stage: Stage, key: string, begun: Api.Calibration) => Promise<void>} */
async function cueRuns(stage, key, begun) {
  const { plan } = begun;
  const nRuns = Math.ceil(Math.max(...Object.values(begun.missing)) / plan.trials_per_class);
  /** @type {(recording: boolean) => Promise<Api.Calibration>} */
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
    const title = `Run ${begun.runs_begun + run} of ${begun.runs_begun + nRuns}`;
    await stage.run(plan, Object.fromEntries(counts), title, send);
    now = await switchRun(false);
  }
}

/**
 * Start a calibration, or without a plan, make up what the last one lacks.
 * @param {Stage} stage
 * @param {Api.Plan | null} plan
 * @param {number} moreRuns to add to the last one
 * @param {string | null} protocol that the plan comes from
 */
export async function cueCalibration(stage, plan, moreRuns = 0, protocol = null) {
  /** @type {{ key: string, calibration: Api.Calibration }} */
  const { key, calibration } = await change("POST", calibrationPath, { plan, more_runs: moreRuns, protocol });
  keepInTouch(stage, key);
  let reason = "It was stopped.";
  try {
    await cueRuns(stage, key, calibration);
    reason = "The signal broke off during the others, or their file is gone.";
  } finally {
    await change("POST", `${calibrationPath}/end`, { key, reason }, AbortSignal.timeout(15000));
  }
}
