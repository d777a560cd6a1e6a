// Numbers as colours: blue below zero, orange above.
import { element, setText } from "./dom.js";

const COLOURS = {
  zero: [30, 39, 54],
  below: [74, 158, 255],
  above: [255, 138, 61],
  notFinite: [255, 64, 200],
};
const ROW_PIXELS = { least: 1, most: 14 };
const TALLEST_PIXELS = 280;
const STRIP_COLUMNS = 128;

/** Red, green and blue. A value of `scale` has full strength. */
export function colourOf(value, scale) {
  if (!Number.isFinite(value)) return COLOURS.notFinite;
  const end = value < 0 ? COLOURS.below : COLOURS.above;
  const strength = scale ? Math.min(1, Math.abs(value) / scale) ** 0.75 : 0;
  return COLOURS.zero.map((zero, i) => Math.round(zero + strength * (end[i] - zero)));
}

export function largestSize(values) {
  return values.reduce((most, v) => (Number.isFinite(v) ? Math.max(most, Math.abs(v)) : most), 0);
}

/** At most seven characters. */
export function short(value) {
  if (!Number.isFinite(value)) return String(value).replace("Infinity", "∞");
  const size = Math.abs(value);
  if (size >= 1e5 || (size < 0.0005 && size > 0)) return value.toExponential(0);
  return Number.isInteger(value)
    ? String(value)
    : value.toFixed(size < 10 ? 3 : size < 1000 ? 1 : 0);
}

/** A captioned picture of `length` numbers. Pointing at one shows its value. */
export class Heatmap {
  #canvas;
  #note = element("span");
  #values = null;
  #pointedAt = null;
  #shape;

  constructor(title, length, columns = null) {
    const width = columns ?? Math.min(length, STRIP_COLUMNS);
    const height = Math.ceil(length / width);
    const rowPixels = Math.min(
      Math.max(TALLEST_PIXELS / height, ROW_PIXELS.least),
      ROW_PIXELS.most,
    );
    this.#shape = {
      isMatrix: columns !== null,
      text: columns ? `${height}×${width}` : `${length}`,
    };
    this.#canvas = element("canvas", { width, height, role: "img", ariaLabel: "Heat map" });
    this.#canvas.style.height = `${Math.min(height * rowPixels, TALLEST_PIXELS)}px`;
    this.#canvas.onpointermove = this.#canvas.onpointerdown = (event) => this.#point(event);
    this.#canvas.onpointerleave = (event) => event.pointerType === "touch" || this.#point(null);
    const caption = element("figcaption", {}, element("span", {}, title), this.#note);
    this.node = element("figure", {}, caption, this.#canvas);
    this.show(null);
  }

  /** null stands for no values yet. */
  show(values) {
    this.#values = values;
    this.#canvas.style.display = values ? "" : "none";
    if (values) {
      const scale = largestSize(values);
      const image = new ImageData(this.#canvas.width, this.#canvas.height);
      for (const [i, value] of values.entries()) {
        image.data.set(colourOf(value, values.length > 1 ? scale : Math.max(1, scale)), 4 * i);
        image.data[4 * i + 3] = 255;
      }
      this.#canvas.getContext("2d").putImageData(image, 0, 0);
    }
    this.#annotate();
  }

  #point(event) {
    const { width, height, clientWidth, clientHeight } = this.#canvas;
    this.#pointedAt = event && {
      column: Math.min(width - 1, Math.floor((event.offsetX * width) / clientWidth)),
      row: Math.min(height - 1, Math.floor((event.offsetY * height) / clientHeight)),
    };
    this.#annotate();
  }

  #annotate() {
    const values = this.#values;
    const { row, column } = this.#pointedAt ?? {};
    const index = row * this.#canvas.width + column;
    let text = `[${this.#shape.text}]`;
    if (values?.[index] !== undefined) {
      const place = this.#shape.isMatrix ? `${row}, ${column}` : index;
      text = `[${place}] = ${Number(values[index].toPrecision(7))}`;
    } else if (values?.length === 1) {
      text = short(values[0]);
    } else if (values) {
      text += ` ±${short(largestSize(values))}`;
    }
    setText(this.#note, text);
  }
}
