// @ts-check
// How to drive an app of one's own, and why a page of it was refused.

import { h } from "../dom.js";
import { details, notice, soft } from "../layout.js";
import { sessionName, store, token } from "../store.js";
import { commandsAmong } from "./live.js";

const USUAL_ORIGIN = "http://localhost:5173";
const AS_A_FILE = "null";

function script() {
  const options = JSON.stringify({ url: location.origin, session: sessionName, token: token && "THE_TOKEN" });
  return [
    '<script type="module">',
    `import { BciClient } from "${location.origin}/client.js";`,
    `const bci = new BciClient(${options});`,
    'bci.on("command", ({ label }) => console.log("move", label));',
    'bci.on("stop", ({ reason }) => console.log("halt", reason));',
    "</script>",
  ].join("\n");
}

/** @param {string[]} origins */
function serveCommand(origins) {
  const port = location.port && location.port !== "8000" ? [`--port ${location.port}`] : [];
  return [`bci-online ${store.command}`, ...port, ...origins.map((origin) => `--allow-origin ${origin}`)].join(" ");
}

/** @param {string[]} commands */
function keysCommand(commands) {
  const keys = commands.map((name, index) => `${name}=${"adsw"[index % 4]}`).join(",");
  return `bci-online keys ${keys} --url ${location.origin}${sessionName === "default" ? "" : ` --session ${sessionName}`}`;
}

/** @param {string} origin */
const refusal = (origin) =>
  origin === AS_A_FILE
    ? "A page that was opened as a file was refused. Serve its folder, as with python -m http.server, and open it from there."
    : `A page from ${origin} was refused. If that is your app, admit it with the command under “Connect an app”.`;

function instructions() {
  const { allowed, refused } = store.origins;
  const commands = commandsAmong(store.session?.model ? store.session.classes : ["left", "right"]);
  const wanted = refused.findLast((origin) => origin !== AS_A_FILE) ?? (allowed.length ? null : USUAL_ORIGIN);
  return [
    soft("In a web page:"),
    h("pre", {}, script()),
    allowed.length > 0 && soft(`Pages from ${allowed.join(" and ")} are admitted.`),
    wanted && soft("The service must admit that page's address. Start it again so, with any other options as before:"),
    wanted && h("pre", {}, serveCommand([...allowed, wanted])),
    soft("As key presses for any game, from a terminal:"),
    h("pre", {}, keysCommand(commands)),
  ];
}

export function appHelp() {
  const lastRefusal = () => store.origins.refused.slice(-1).map((origin) => notice(refusal(origin)));
  return [lastRefusal, details("Connect an app", instructions)];
}
