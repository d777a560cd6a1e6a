// Chooses what to draw of a cell that has updated several times between two frames. Its last
// picture would lose every flash that is shorter than a frame, so the one that differs most from
// the picture at the frame's start is drawn.

// Light that comes counts for more than light that goes, or the dark after a flash could win.
const BRIGHTER_WEIGHT = 4;

function distance(leds, first) {
  let sum = 0;
  for (let i = 0; i < leds.length; i++) {
    const rise = leds[i] - first[i];
    sum += rise * rise * (rise > 0 ? BRIGHTER_WEIGHT : 1);
  }
  return sum;
}

export class Exposure {
  #pictures = new Map();

  clear() {
    this.#pictures.clear();
  }

  /** To be called at the start of a frame, and then at least once in each update. */
  take(simulation) {
    for (const cell of simulation.cells) {
      const leds = simulation.leds(cell);
      const seen = this.#pictures.get(cell);
      if (!seen) {
        const first = leds.slice();
        this.#pictures.set(cell, { first, chosen: first, change: 0 });
        continue;
      }
      const change = distance(leds, seen.first);
      if (change > seen.change) Object.assign(seen, { chosen: leds.slice(), change });
    }
  }

  /** Undefined if nothing was taken since `clear`: what the cell shows now is then right. */
  leds(cell) {
    return this.#pictures.get(cell)?.chosen;
  }
}
