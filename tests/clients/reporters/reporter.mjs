// Prints what the client hands over. At the decision "busy", it blocks until a line comes on standard input.
import { readSync } from "node:fs";
import { BciClient } from "../../../bci_online/service/js_client/client.js";

const client = new BciClient({ url: process.argv[2], token: "secret", catchUp: true });
client.on("command", ({ label }) => console.log("command", label));
client.on("stop", ({ reason }) => console.log(reason.includes("paused") ? "stop paused" : "stop"));
for (const type of ["hello", "silence"]) client.on(type, () => console.log(type));
client.on("control", ({ values }) => console.log(`control ${Math.round(100 * values.x)}`));
client.on("decision", ({ label, late }) => {
  console.log(`decision ${label}${late ? " late" : ""}`);
  if (label === "busy") readSync(0, Buffer.alloc(1));
  if (label === "look") console.log(`axis ${Math.round(100 * client.axes.x)}`);
  if (label === "pause") client.pause();
});
