// @ts-check
// The short tone before each cue. It is the same for every class, so it tells a decoder nothing.

const HERTZ = 660;
const SECONDS = 0.12;

export function warningTone() {
  const audio = new AudioContext();
  function play() {
    const [wave, level] = [new OscillatorNode(audio, { frequency: HERTZ }), new GainNode(audio, { gain: 0.15 })];
    level.gain.setTargetAtTime(0, audio.currentTime + SECONDS / 2, SECONDS / 8);
    wave.connect(level).connect(audio.destination);
    wave.start();
    wave.stop(audio.currentTime + SECONDS);
  }
  return { play, close: () => audio.close() };
}
