const url = new URLSearchParams(location.search).get("service") ?? "http://127.0.0.1:8000";
const { BciClient } = await import(`${url}/client.js`);
const client = new BciClient({ url, token: location.hash.slice(1) || undefined, types: ["hello", "control"] });
const [ball, paddle, score, message] = ["ball", "paddle", "score", "message"].map((id) => document.getElementById(id));
const [HALF_PADDLE, PADDLE_SPEED, FALL_S] = [0.35, 0.5, 7];
const game = { paddle: 0, ball: 0.7, fallen: 0, caught: 0, balls: 0, isOn: false, lastMs: 0 };

client.on("hello", ({ axes }) => axes || (message.textContent = "Start the service with --axes x=left:right."));
client.on("control", ({ reason }) => {
  game.isOn = reason === null; // the ball waits while the player has no control
  message.textContent = reason ?? "";
});

function draw(nowMs) {
  const seconds = game.isOn ? Math.min(0.3, (nowMs - game.lastMs) / 1000) : 0;
  const moved = game.paddle + PADDLE_SPEED * seconds * (client.axes.x ?? 0);
  game.paddle = Math.max(HALF_PADDLE - 1, Math.min(1 - HALF_PADDLE, moved));
  game.fallen += seconds / FALL_S;
  game.lastMs = nowMs;
  if (game.fallen >= 1) {
    game.caught += Math.abs(game.ball - game.paddle) <= HALF_PADDLE;
    score.textContent = `${game.caught} of ${++game.balls} caught`;
    [game.ball, game.fallen] = [1.8 * Math.random() - 0.9, 0];
  }
  ball.setAttribute("cx", game.ball);
  ball.setAttribute("cy", 1.8 * game.fallen - 0.95);
  paddle.setAttribute("x", game.paddle - HALF_PADDLE);
  requestAnimationFrame(draw);
}
requestAnimationFrame(draw);
