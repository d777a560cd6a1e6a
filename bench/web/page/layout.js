// Layouts, as drawings for files and as short codes for links. A layout is a list of poses,
// { x, y, turn, drawn }, where `drawn` says that the tile is on in the pattern that the user drew.
import { InputError } from "./notice.js";

// A drawing of the whole table stays under the 1 MiB that cellbench reads.
export const TABLE_SIDE = 1000;
const ARROWS = "^>v<";
const LETTERS = "neswNESW";
const TURNS = 4;
/** The way to the place above, to the right, below and to the left. */
export const STEPS = [
  [0, -1],
  [1, 0],
  [0, 1],
  [-1, 0],
];

export const keyOf = ({ x, y }) => `${x},${y}`;

export const upright = (poses) => poses.map((pose) => ({ ...pose, turn: 0 }));

export const undrawn = (poses) => poses.map((pose) => ({ ...pose, drawn: false }));

export const isOnTable = ({ x, y }) =>
  [x, y].every((place) => place >= -TABLE_SIDE / 2 && place < TABLE_SIDE / 2);

export const inReadingOrder = (poses) => [...poses].sort((a, b) => a.y - b.y || a.x - b.x);

export function bounds(poses) {
  const xs = poses.map((pose) => pose.x);
  const ys = poses.map((pose) => pose.y);
  const [left, top] = [Math.min(...xs), Math.min(...ys)];
  return { left, top, width: Math.max(...xs) - left + 1, height: Math.max(...ys) - top + 1 };
}

function toRows(poses, marks) {
  if (poses.length === 0) return [];
  const { left, top, width, height } = bounds(poses);
  const rows = Array.from({ length: height }, () => Array(width).fill("."));
  for (const { x, y, turn, drawn } of poses) {
    rows[y - top][x - left] = marks[drawn ? turn + TURNS : turn];
  }
  return rows.map((row) => row.join(""));
}

/** The poses, in the middle of the table. */
function fromRows(rows, marks) {
  const left = -Math.floor(Math.max(...rows.map((row) => row.length)) / 2);
  const top = -Math.floor(rows.length / 2);
  return rows.flatMap((row, y) =>
    [...row.matchAll(/[^.]/g)].map((found) => ({
      x: left + found.index,
      y: top + y,
      turn: marks.indexOf(found[0]) % TURNS,
      drawn: marks.indexOf(found[0]) >= TURNS,
    })),
  );
}

/** The text that `cellbench --emulate` reads. */
export const toDrawing = (poses) => `${toRows(undrawn(poses), ARROWS).join("\n")}\n`;

/** For the presets, which hold only arrows and dots. */
export const fromDrawing = (text) => fromRows(text.trimEnd().split("\n"), ARROWS);

/**
 * Rows joined by "-", with a number for a gap and a letter for where each cell's north points.
 * The letter of a drawn cell is a capital.
 */
export function toCode(poses) {
  const gap = (dots, at, row) => (at + dots.length < row.length ? dots.length : "");
  return toRows(poses, LETTERS)
    .map((row) => row.replace(/\.+/g, gap))
    .join("-");
}

export function fromCode(code, maxCells) {
  if (/[^neswNESW\d-]/.test(code)) throw new InputError("its layout is damaged");
  if (code.replace(/[\d-]/g, "").length > maxCells) {
    throw new InputError(`its layout has more than ${maxCells.toLocaleString("en")} cells`);
  }
  const rows = code.split("-");
  const width = (row) =>
    (row.match(/\d+|\D/g) ?? []).reduce((sum, run) => sum + (LETTERS.includes(run) ? 1 : +run), 0);
  if (rows.length > TABLE_SIDE || rows.some((row) => width(row) > TABLE_SIDE)) {
    throw new InputError(`its layout is over ${TABLE_SIDE.toLocaleString("en")} places across`);
  }
  const spelledOut = rows.map((row) => row.replace(/\d+/g, (count) => ".".repeat(count)));
  return fromRows(spelledOut, LETTERS);
}

/** The mean place of some poses. */
export function middleOf(poses) {
  const mean = (axis) => poses.reduce((sum, pose) => sum + pose[axis], 0) / poses.length;
  return { x: mean("x"), y: mean("y") };
}
