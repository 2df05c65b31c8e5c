// The connection to the service, and what the steps know in common.

import { BciClient } from "/client.js";

const name = new URLSearchParams(location.search).get("session") ?? "default";
const path = `/sessions/${encodeURIComponent(name)}`;
const watchers = new Set();

export const client = new BciClient({
  url: location.origin,
  session: name,
  token: sessionStorage.getItem("token") ?? undefined,
  types: ["hello", "status", "window", "decision", "metrics", "quality", "signal"],
  catchUp: true,
});
export const api = client.request.bind(client);

/** `session` is null while there is none. */
export const store = { session: null, online: true, locked: false, simulator: null, metrics: null, decisions: [] };

export function remember(key, value) {
  sessionStorage.setItem(key, JSON.stringify(value));
}

export function recall(key, fallback = null) {
  return JSON.parse(sessionStorage.getItem(key)) ?? fallback;
}

export function watch(listener) {
  watchers.add(listener);
  listener();
  return () => watchers.delete(listener);
}

function update(changes) {
  Object.assign(store, changes);
  for (const listener of [...watchers]) listener();
}

let [asked, shown] = [0, 0]; // an answer that a newer one has overtaken is dropped
export async function refresh() {
  const turn = ++asked;
  try {
    const [sessions, simulator] = await Promise.all([api("GET", "/sessions"), api("GET", "/simulator")]);
    const session = sessions.find((own) => own.name === name) ?? null;
    if (turn < shown) return;
    shown = turn;
    update({ session, simulator, locked: false, online: session ? store.online : true });
  } catch (error) {
    update({ online: error.status === 401, locked: error.status === 401 });
  }
}

/** Change the session, starting it if there is none. */
export async function changeSession(changes) {
  const session = await (store.session ? api("PATCH", path, changes) : api("POST", "/sessions", { name, ...changes }));
  if ("model" in changes || "stream" in changes) store.metrics = null;
  shown = ++asked;
  update({ session });
}

/** For a page that is closing: the request outlives it. */
export function changeSessionOnExit(changes) {
  const token = sessionStorage.getItem("token");
  const headers = { "Content-Type": "application/json", ...(token && { Authorization: `Bearer ${token}` }) };
  fetch(`/api/v1${path}`, { method: "PATCH", headers, body: JSON.stringify(changes), keepalive: true });
}

export async function reset(what) {
  await api("POST", `${path}/reset`, what);
  if (what.metrics) update({ metrics: null });
}

export const onSimulator = () => Boolean(store.simulator?.stream) && store.session?.connected?.name === store.simulator.stream;

client.on("hello", () => {
  store.online = true;
  refresh();
});
client.on("status", ({ state, reason, paused, threshold, warnings }) => {
  if (store.session) update({ session: { ...store.session, state, reason, paused, threshold, warnings } });
  refresh();
});
client.on("silence", () => {
  if (store.session) update({ online: false });
  refresh();
});
client.on("metrics", (metrics) => update({ metrics }));
client.on("decision", (decision) => (store.decisions = [{ ...decision, time: new Date() }, ...store.decisions.slice(0, 99)]));
setInterval(refresh, 2000);
