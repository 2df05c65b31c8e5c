// @ts-check
// Putting a BrainFlow board on LSL, from the Connect step.

import { button, field, form, picker } from "../controls.js";
import { h, when } from "../dom.js";
import { details, notice, problemPlace, row, small, soft } from "../layout.js";
import { change, fetched, get, slowApi, store } from "../store.js";
import { list } from "../words.js";

const BLUETOOTH_ADDRESS = /^[0-9a-f:-]{12,36}$/i; // macOS gives a UUID in its place

function bridgeState({ bridge } = store) {
  if (bridge?.state !== "streaming") return notice(bridge?.reason);
  return soft(`${bridge.board} is streaming; ${bridge.lost_packets} packets lost.`);
}

/** @param {(stream: string) => Promise<unknown>} pick */
export function boardForm(pick) {
  const address = h("input", { placeholder: "COM3, /dev/ttyUSB0, /dev/cu.usbserial or 00:55:DA:B0:12:34" });
  const [names, commands] = [h("input", { required: true }), h("input", { placeholder: "x1040110X, 8" })];
  let board = "cyton";
  const boards = fetched(() => get("/boards"));
  const choices = () => boards()?.map(({ name }) => [name, name]) ?? [];
  const usual = () => boards()?.find(({ name }) => name === board)?.channels ?? [];

  async function plugIn() {
    const place = address.value.trim();
    const where = place ? { [BLUETOOTH_ADDRESS.test(place) ? "mac_address" : "serial_port"]: place } : {};
    const request = { board, channels: list(names.value), config: list(commands.value), ...where };
    await pick(/** @type {Api.Schemas["BridgeInfo"]} */ (await slowApi("PUT", "/bridge", request)).stream);
    folded.open = false;
  }
  const boardList = picker(
    choices,
    () => board,
    (name) => (board = name),
  );
  const takeUsual = button("I wired it so", () => (names.value = usual().join(",")));
  const fields = form(
    plugIn,
    field("Board", boardList),
    field("Serial port or Bluetooth address, if it needs one", address),
    field("Its electrodes, as wired", names),
    small(() => `Its maker's names are ${usual().join(", ")}. Your wiring may differ.`),
    field("Commands to send first, if any", commands),
    row(takeUsual, h("button", {}, "Connect the board")),
  );
  /** @type {HTMLDetailsElement} */
  const folded = details("Plug in a board", [when(() => folded.open, fields), problemPlace()]);
  const letGo = button("Let the board go", () => change("DELETE", "/bridge"));
  return [folded, when(() => store.bridge, bridgeState, row(letGo))];
}
