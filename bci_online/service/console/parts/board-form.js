// @ts-check
// Putting a BrainFlow board on LSL, from the Connect step.

/** @import { OnLeave } from "../types.js" */
/** @typedef {{ name: string, sfreq: number, channels: string[] }} Board */
/** @typedef {{ board: string, stream: string, state: string, reason: string, lost_packets: number }} Bridge */

import { button, field, fill, guarded, h, list, notice, options, redraw, row, soft } from "../dom.js";
import { api, slowApi } from "../store.js";

const BLUETOOTH_ADDRESS = /^[0-9a-f:-]{12,36}$/i; // macOS gives a UUID in its place

/**
 * @param {OnLeave} onLeave
 * @param {(stream: string) => Promise<unknown>} pick
 */
export function boardForm(onLeave, pick) {
  const [problem, state, usual] = [notice(), h("div"), h("small")];
  const [address, names, commands] = [
    h("input", { placeholder: "COM3, /dev/ttyUSB0, /dev/cu.usbserial or 00:55:DA:B0:12:34" }),
    h("input", { required: true }),
    h("input", { placeholder: "x1040110X, 8" }),
  ];
  /** @type {Board[]} */
  let boards = [];
  const chosen = () => boards.find((listed) => listed.name === board.value);
  const showUsual = () =>
    fill(usual, `Its maker's names are ${chosen()?.channels.join(", ")}. Your wiring may differ.`);
  const board = h("select", { required: true, onchange: showUsual });
  const takeUsual = button("I wired it so", () => {
    names.value = chosen()?.channels.join(",") ?? "";
  });

  const disconnect = guarded(problem, () => api("DELETE", "/bridge").then(follow));
  /** @param {Bridge | null} bridge */
  const draw = (bridge) =>
    bridge && [
      bridge.state === "streaming"
        ? soft(`${bridge.board} is streaming; ${bridge.lost_packets} packets lost.`)
        : notice(bridge.reason),
      row(button("Let the board go", disconnect)),
    ];
  async function follow() {
    redraw(state, /** @type {Bridge | null} */ (await api("GET", "/bridge")), draw);
  }
  const timer = setInterval(() => follow().catch(() => {}), 1000); // the banner reports a lost service
  onLeave(() => clearInterval(timer));

  const onsubmit = guarded(problem, async () => {
    const place = address.value.trim();
    const where = place ? { [BLUETOOTH_ADDRESS.test(place) ? "mac_address" : "serial_port"]: place } : {};
    const request = { board: board.value, channels: list(names.value), config: list(commands.value), ...where };
    await pick(/** @type {Bridge} */ (await slowApi("PUT", "/bridge", request)).stream);
    details.open = false;
  });
  const ontoggle = guarded(problem, async () => {
    if (boards.length || !details.open) return;
    boards = await api("GET", "/boards");
    fill(
      board,
      options(
        boards.map(({ name }) => [name, name]),
        "cyton",
      ),
    );
    showUsual();
  });
  const fields = [
    field("Board", board),
    field("Serial port or Bluetooth address, if it needs one", address),
    field("Its electrodes, as wired", names),
    usual,
    field("Commands to send first, if any", commands),
  ];
  const form = h("form", { onsubmit }, fields, row(takeUsual, h("button", {}, "Connect the board")));
  const details = h("details", { ontoggle }, h("summary", {}, "Plug in a board"), form, problem);
  return [details, state];
}
