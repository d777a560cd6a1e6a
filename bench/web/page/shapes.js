// Compares what lies on the table with the shapes that a classifier was trained on.
import { keyOf, STEPS, toCode, undrawn, upright } from "./layout.js";

/** The groups of tiles that are joined by their edges. Each is a swarm of its own. */
export function pieces(poses) {
  const left = new Map(poses.map((pose) => [keyOf(pose), pose]));
  const found = [];
  for (const [key, first] of left) {
    const piece = [first];
    left.delete(key);
    for (const { x, y } of piece) {
      for (const [dx, dy] of STEPS) {
        const beside = keyOf({ x: x + dx, y: y + dy });
        if (left.has(beside)) piece.push(left.get(beside));
        left.delete(beside);
      }
    }
    found.push(piece);
  }
  return found;
}

const outline = (poses) => toCode(upright(undrawn(poses)));
const turned = (poses) => poses.map(({ x, y }) => ({ x: -y, y: x }));

/** The indices of those shapes that the piece is. */
export function matches(piece, shapes, mustBeUpright) {
  const candidates = [...shapes.entries()].filter(([, s]) => s.length === piece.length);
  if (candidates.length === 0) return [];
  const ways = [piece];
  while (!mustBeUpright && ways.length < 4) ways.push(turned(ways.at(-1)));
  const outlines = ways.map(outline);
  return candidates.filter(([, shape]) => outlines.includes(outline(shape))).map(([i]) => i);
}
