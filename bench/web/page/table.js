// Draws the table: its grid, the tiles, their links and labels, and the cursor.
import { bounds, STEPS } from "./layout.js";
import { TilePainter } from "./tiles.js";

const COLOURS = {
  table: "#0b0f16",
  grid: "#161d29",
  link: "#3fae94",
  cursor: "#e6ebf3",
  pressed: "#ffffff40",
  badge: "#0b0f16e6",
  text: "#e6ebf3",
};
// The smallest cells, in CSS pixels, that still show each detail.
const SHOWN_FROM = { grid: 12, links: 16, labels: 40 };

export class Table {
  #canvas;
  #pen;
  #painter = new TilePainter();

  constructor(canvas) {
    this.#canvas = canvas;
    this.#pen = canvas.getContext("2d", { alpha: false });
  }

  draw(simulation, view, exposure) {
    const canvas = this.#canvas;
    const pen = this.#pen;
    const device = (length) => Math.round(length * devicePixelRatio);
    const [width, height] = [device(canvas.clientWidth), device(canvas.clientHeight)];
    if (canvas.width !== width || canvas.height !== height)
      Object.assign(canvas, { width, height });
    const size = device(view.size);
    const origin = view.toCanvas({ x: 0, y: 0 });
    const corner = ({ x, y }) => ({
      x: device(origin.x) + x * size,
      y: device(origin.y) + y * size,
    });

    pen.fillStyle = COLOURS.table;
    pen.fillRect(0, 0, width, height);
    if (view.size >= SHOWN_FROM.grid) drawGrid(pen, corner({ x: 0, y: 0 }), size);

    const tiles = [];
    for (const cell of simulation.cells) {
      const at = corner(cell);
      if (at.x > -size && at.y > -size && at.x < width && at.y < height) {
        const look = simulation.look(cell);
        tiles.push({ ...cell, ...look, leds: exposure.leds(cell) ?? look.leds, at });
      }
    }
    if (tiles.length) {
      const box = bounds(tiles);
      if (view.size >= SHOWN_FROM.links) drawLinks(pen, simulation, tiles, size);
      this.#painter.paint(pen, tiles, box, corner({ x: box.left, y: box.top }), size);
    }
    drawPresses(pen, tiles, size);
    drawCursor(pen, corner(view.cursor), size, simulation.cellAt(view.cursor));
    if (view.size >= SHOWN_FROM.labels) drawLabels(pen, tiles, size);
  }
}

function drawGrid(pen, origin, size) {
  const { width, height } = pen.canvas;
  pen.fillStyle = COLOURS.grid;
  for (let x = origin.x % size; x < width; x += size) pen.fillRect(x, 0, 1, height);
  for (let y = origin.y % size; y < height; y += size) pen.fillRect(0, y, width, 1);
}

/** A bridge across the gap, for each port that hears the cell beside it. */
function drawLinks(pen, simulation, tiles, size) {
  pen.fillStyle = COLOURS.link;
  for (const { x, y, turn, heard, at } of tiles) {
    for (const [side, [dx, dy]] of STEPS.entries()) {
      if ((heard >> ((side - turn) & 3)) & 1 && simulation.cellAt({ x: x + dx, y: y + dy })) {
        const [wide, high] = dx ? [0.05, 0.26] : [0.26, 0.05];
        const left = at.x + (size * (1 + dx * (1 - wide) - wide)) / 2;
        const top = at.y + (size * (1 + dy * (1 - high) - high)) / 2;
        pen.fillRect(left, top, size * wide, size * high);
      }
    }
  }
}

function drawPresses(pen, tiles, size) {
  pen.fillStyle = COLOURS.pressed;
  for (const { at } of tiles.filter((tile) => tile.pressed)) {
    pen.beginPath();
    pen.roundRect(at.x + 0.03 * size, at.y + 0.03 * size, 0.94 * size, 0.94 * size, 0.1 * size);
    pen.fill();
  }
}

function drawCursor(pen, at, size, onCell) {
  pen.save();
  pen.strokeStyle = COLOURS.cursor;
  pen.lineWidth = Math.max(1, size / 40);
  if (!onCell) {
    pen.globalAlpha = 0.4;
    pen.setLineDash([size / 12]);
  }
  pen.beginPath();
  pen.roundRect(at.x + 0.03 * size, at.y + 0.03 * size, 0.94 * size, 0.94 * size, 0.1 * size);
  pen.stroke();
  pen.restore();
}

function drawLabels(pen, tiles, size) {
  const high = Math.max(0.2 * size, 13 * devicePixelRatio);
  pen.font = `600 ${0.78 * high}px system-ui, sans-serif`;
  pen.textAlign = "center";
  pen.textBaseline = "middle";
  for (const { label, at } of tiles) {
    if (label === undefined) continue;
    const wide = Math.min(Math.max(high, pen.measureText(label).width + high / 2), 0.9 * size);
    const [left, top] = [at.x + 0.96 * size - wide, at.y + 0.96 * size - high];
    pen.fillStyle = COLOURS.badge;
    pen.beginPath();
    pen.roundRect(left, top, wide, high, high / 3);
    pen.fill();
    pen.fillStyle = COLOURS.text;
    pen.fillText(label, left + wide / 2, top + 0.55 * high, wide - high / 4);
  }
}
