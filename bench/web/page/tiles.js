// Draws tiles. All their LEDs go into one small image, a pixel each, which is scaled up and then
// covered by a face with round holes. That costs one call for each tile instead of 25.

const SIDE = 5;
const GRID = SIDE + 2; // A tile is as wide as this many LEDs.
const UNLIT = 8;
// An LED's light grows in proportion to its byte, and a screen's does not.
const SHADES = Uint8Array.from({ length: 256 }, (_, v) => UNLIT + (255 - UNLIT) * (v / 255) ** 0.6);
const COLOURS = { board: "#19212f", rim: "#38455c", north: "#ffb454" };
const GLOW = 0.3;

// For each turn, the pixel of its tile that each LED lies at.
const PIXELS = [0, 1, 2, 3].map((turn) =>
  Array.from({ length: SIDE * SIDE }, (_, led) => {
    let [x, y] = [1 + (led % SIDE), 1 + Math.floor(led / SIDE)];
    for (let i = 0; i < turn; i++) [x, y] = [GRID - 1 - y, x];
    return { x, y };
  }),
);

function drawFace(size, turn) {
  const face = new OffscreenCanvas(size, size);
  const pen = face.getContext("2d");
  pen.translate(size / 2, size / 2);
  pen.rotate((turn * Math.PI) / 2);
  pen.scale(size / GRID, size / GRID);
  pen.fillStyle = COLOURS.board;
  pen.strokeStyle = COLOURS.rim;
  pen.lineWidth = 0.08;
  pen.roundRect(-3.28, -3.28, 6.56, 6.56, 0.7);
  pen.fill();
  pen.stroke();
  pen.fillStyle = COLOURS.north;
  pen.fill(new Path2D("M0 -3.14 L0.42 -2.64 H-0.42 Z"));
  pen.globalCompositeOperation = "destination-out";
  pen.beginPath();
  // Round holes of a pixel or two would only dim the LEDs.
  const [half, rounding] = size < 28 ? [0.5, 0] : [0.39, 0.39];
  for (const { x, y } of PIXELS[0]) {
    pen.roundRect(x - 3 - half, y - 3 - half, 2 * half, 2 * half, rounding);
  }
  pen.fill();
  return face;
}

export class TilePainter {
  #faces = [];
  #lights = new OffscreenCanvas(1, 1);

  /**
   * Each tile is { x, y, turn, leds }, within `box`, whose corner goes to `corner` on the canvas.
   * `size` and `corner` are in whole device pixels.
   */
  paint(pen, tiles, box, corner, size) {
    if (this.#faces[0]?.width !== size) this.#faces = PIXELS.map((_, t) => drawFace(size, t));
    this.#light(tiles, box);
    const area = [corner.x, corner.y, box.width * size, box.height * size];
    pen.save();
    pen.imageSmoothingEnabled = false;
    pen.drawImage(this.#lights, ...area);
    for (const { x, y, turn } of tiles) {
      pen.drawImage(
        this.#faces[turn],
        corner.x + (x - box.left) * size,
        corner.y + (y - box.top) * size,
      );
    }
    pen.imageSmoothingEnabled = true;
    pen.globalCompositeOperation = "lighter";
    pen.globalAlpha = GLOW;
    pen.drawImage(this.#lights, ...area);
    pen.restore();
  }

  #light(tiles, box) {
    const image = new ImageData(GRID * box.width, GRID * box.height);
    const { data, width, height } = image;
    for (const { x, y, turn, leds } of tiles) {
      const corner = GRID * ((y - box.top) * width + x - box.left);
      for (let led = 0; led < SIDE * SIDE; led++) {
        const at = 4 * (corner + PIXELS[turn][led].y * width + PIXELS[turn][led].x);
        for (let i = 0; i < 3; i++) data[at + i] = SHADES[leds[3 * led + i]];
        data[at + 3] = 255;
      }
    }
    if (this.#lights.width !== width || this.#lights.height !== height) {
      this.#lights = new OffscreenCanvas(width, height);
    }
    this.#lights.getContext("2d").putImageData(image, 0, 0);
  }
}
