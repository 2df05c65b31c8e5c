const url = new URLSearchParams(location.search).get("service") ?? "http://127.0.0.1:8000";
const { BciClient } = await import(`${url}/client.js`);
const client = new BciClient({ url, token: location.hash.slice(1) || undefined });
const [star, basket, message, score, play] = ["star", "basket", "message", "score", "play"].map((id) => document.getElementById(id));
const sleep = (seconds) => new Promise((resolve) => setTimeout(resolve, 1000 * seconds));
let [classes, ready, playing] = [[], false, false];
const place = (element, label) => (element.style.translate = `${label ? 120 * classes.indexOf(label) - 60 : 0}px`);

function showState({ state, reason, paused, commands }) {
  ready = state === "running" && !paused && classes.length === 2;
  message.textContent = ready ? `Left is “${classes[0]}” and right is “${classes[1]}”.` : state === "running" ? "This game needs a model with two classes." : reason;
  if (ready && commands !== "cued") message.textContent += " The basket moves only if the service has --commands cued.";
  if (paused) message.textContent = "Commands are paused.";
  play.disabled = playing || !ready;
}

client.on("hello", (hello) => {
  ({ classes } = hello);
  showState(hello);
});
client.on("status", showState);
client.on("silence", showState);
client.on("command", ({ kind, label }) => kind === "cued" && place(basket, label));
client.on("decision", ({ kind, label, cue }) => {
  if (kind === "cued") message.textContent = label === cue ? "Caught!" : "Missed.";
});
client.on("metrics", (metrics) => {
  const [toDecision, toNextCue] = [metrics.itr_bits_per_min, metrics.itr_wall_bits_per_min].map((rate) => rate?.toFixed(1) ?? "–");
  const caught = Math.round(metrics.accuracy * metrics.trials);
  score.textContent = `${caught} of ${metrics.trials} caught. Bits a minute: ${toDecision} cue to decision, ${toNextCue} cue to next cue.`;
});

play.addEventListener("click", async () => {
  playing = play.disabled = true;
  try {
    for (let round = 0; round < 6 && ready; round++) {
      const cue = classes[Math.floor(2 * Math.random())];
      place(star, cue);
      star.hidden = false;
      await client.cue(cue, { durationS: 3 });
      await sleep(3);
      star.hidden = true;
      place(basket, null);
      await sleep(2.5);
    }
  } finally {
    playing = false;
    play.disabled = !ready;
  }
});
