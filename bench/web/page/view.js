// Which part of the table is on screen, and where the cursor is. Lengths are in CSS pixels.
import { bounds, isOnTable } from "./layout.js";

const SIZES = { least: 6, fitted: 104, most: 220 };
// Room for the buttons that float over the table.
const MARGIN = { x: 24, y: 60 };
const clamp = (value, least, most) => Math.min(Math.max(value, least), most);

export class View {
  #canvas;
  // The point of the table in the middle of the canvas. Cell (x, y) covers x to x + 1.
  #centre = { x: 0.5, y: 0.5 };
  #size = SIZES.fitted;

  cursor = { x: 0, y: 0 };
  revision = 0;
  /** Whether the user has panned or zoomed since the last `fit`. */
  adjusted = false;

  constructor(canvas) {
    this.#canvas = canvas;
  }

  /** The side of a cell: a whole number of device pixels, so that LEDs line up with their holes. */
  get size() {
    return Math.round(this.#size * devicePixelRatio) / devicePixelRatio;
  }

  /** Where on the canvas a place has its top left corner. */
  toCanvas({ x, y }) {
    return {
      x: this.#canvas.clientWidth / 2 + (x - this.#centre.x) * this.size,
      y: this.#canvas.clientHeight / 2 + (y - this.#centre.y) * this.size,
    };
  }

  placeAt(point) {
    const origin = this.toCanvas({ x: 0, y: 0 });
    return {
      x: Math.floor((point.x - origin.x) / this.size),
      y: Math.floor((point.y - origin.y) / this.size),
    };
  }

  select({ x, y }) {
    if (!isOnTable({ x, y })) return;
    this.cursor = { x, y };
    this.revision++;
  }

  pan(dx, dy) {
    this.#centre = { x: this.#centre.x - dx / this.size, y: this.#centre.y - dy / this.size };
    this.adjusted = true;
    this.revision++;
  }

  /** Zooms about a point of the canvas, or about its middle. */
  zoom(factor, point = this.toCanvas(this.#centre)) {
    const middle = this.toCanvas(this.#centre);
    this.pan(middle.x - point.x, middle.y - point.y);
    this.#size = clamp(this.#size * factor, SIZES.least, SIZES.most);
    this.pan(point.x - middle.x, point.y - middle.y);
  }

  fit(cells) {
    const box = cells.length ? bounds(cells) : { left: -3, top: -3, width: 7, height: 7 };
    const across = (this.#canvas.clientWidth - 2 * MARGIN.x) / box.width;
    const down = (this.#canvas.clientHeight - 2 * MARGIN.y) / box.height;
    this.#size = clamp(Math.floor(Math.min(across, down)), SIZES.least, SIZES.fitted);
    this.#centre = { x: box.left + box.width / 2, y: box.top + box.height / 2 };
    this.adjusted = false;
    this.revision++;
  }

  revealCursor() {
    const { x, y } = this.toCanvas(this.cursor);
    const dx = clamp(x, 0, this.#canvas.clientWidth - this.size) - x;
    const dy = clamp(y, 0, this.#canvas.clientHeight - this.size) - y;
    if (dx || dy) this.pan(dx, dy);
  }
}
