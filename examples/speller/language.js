// Which letter is likely next, from how often it follows the last two in a text.

export const LETTERS = [..."abcdefghijklmnopqrstuvwxyz "];
const ORDER = 2;
const TRUST = 8; // how often a context must have been seen to count as much as the shorter one

export function learn(text) {
  const plain = ` ${text.normalize("NFD").toLowerCase().replace(/\p{M}/gu, "").replace(/[^a-z]+/g, " ")}`;
  const counts = new Map();
  for (let end = 1; end <= plain.length; end++) {
    for (let start = Math.max(0, end - ORDER - 1); start < end; start++) {
      const run = plain.slice(start, end);
      counts.set(run, (counts.get(run) ?? 0) + 1);
    }
  }
  return (typed) => {
    let shares = LETTERS.map(() => 1 / LETTERS.length);
    for (let length = 0; length <= Math.min(ORDER, typed.length + 1); length++) {
      const context = length ? ` ${typed}`.slice(-length) : "";
      const seen = LETTERS.map((letter) => counts.get(context + letter) ?? 0);
      const total = seen.reduce((sum, count) => sum + count);
      shares = shares.map((share, index) => (seen[index] + TRUST * share) / (total + TRUST));
    }
    return shares.map((share) => 0.95 * share + 0.05 / LETTERS.length); // so that any letter stays within reach
  };
}
