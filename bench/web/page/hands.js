// What hands do to the cells' senses: pressing their buttons, and tilting the table under them.

export const STEEPEST = 0.5; // The sine of 30°.
const ONE_G = 1024; // As in firmware/core/hal.h.
// A button stays down, and then up, for a generation and this many periods of the cells' time.
// Otherwise a quick tap, or the gap between two, could go unseen.
const SPARE_PERIODS = 2;

export class Hands {
  #firmware;
  #program;
  // By cell: whether its button is `down`, whether it is `held` by a finger, and how many more
  // presses are `waiting`. Since the button last changed: whether time has `passed`, the
  // `generation` in which the cell is still stuck, and the `periods` until it may change again.
  #presses = new Map();

  /** The way down the table, to the right and towards the viewer, as the sine of the slope. */
  downhill = { x: 0, y: 0 };

  constructor(firmware) {
    this.#firmware = firmware;
  }

  /** For new cells, which run this program. */
  begin(program, downhill) {
    this.#presses.clear();
    this.#program = program;
    this.downhill = downhill;
  }

  /** Whether some press may not have reached its cell yet. */
  get busy() {
    return this.#presses.size > 0;
  }

  isPressed(cell) {
    const press = this.#presses.get(cell);
    return Boolean(press?.down || press?.waiting);
  }

  isHeld(cell) {
    return Boolean(this.#presses.get(cell)?.held);
  }

  press(cell) {
    const press = this.#presses.get(cell);
    if (press) Object.assign(press, { held: true, waiting: press.waiting + 1 });
    else this.#setButton(cell, { down: true, held: true, waiting: 0 });
  }

  /** Takes back a press that the cell cannot have seen yet. Returns whether there was one. */
  withdraw(cell) {
    const press = this.#presses.get(cell);
    if (press?.waiting) press.waiting--;
    else if (press?.down && !press.passed) this.forget(cell);
    else return false;
    return true;
  }

  /** Lifts all fingers. */
  release() {
    for (const press of this.#presses.values()) press.held = false;
    this.pass(0);
  }

  /** To be called when the cells have run for so many periods. */
  pass(periods) {
    for (const [cell, press] of this.#presses) {
      press.passed ||= periods > 0;
      if (press.generation === null) press.periods -= periods;
      else if (press.generation !== this.#generationOf(cell)) press.generation = null;
      const { down, held, waiting } = press;
      if (press.periods > 0 || (down && held && !waiting)) continue;
      if (down) this.#setButton(cell, { down: false, held, waiting });
      else if (waiting) this.#setButton(cell, { down: true, held, waiting: waiting - 1 });
      else this.#presses.delete(cell);
    }
  }

  forget(cell) {
    if (this.#presses.delete(cell)) this.#firmware.call.press(cell.index, 0);
  }

  #setButton(cell, press) {
    const periods = this.#program.updatesPerGeneration + SPARE_PERIODS;
    const generation = this.#generationOf(cell);
    this.#presses.set(cell, { ...press, passed: false, generation, periods });
    this.#firmware.call.press(cell.index, press.down);
  }

  /**
   * A synchronous rule reads no button while it waits for a neighbour, such as one that was just
   * erased. This is null for a cell that waits for nobody.
   */
  #generationOf(cell) {
    const { synchronous, stateSize } = this.#program;
    const { heard, state } = this.#firmware.row("cell", cell.index);
    return synchronous && heard ? Math.floor(this.#firmware.floats(state, stateSize).at(-1)) : null;
  }

  /** Lets a cell feel the slope, along its own axes. An accelerometer at rest points uphill. */
  lean(cell) {
    const { x, y } = this.downhill;
    let [east, north] = [-x, y];
    for (let i = 0; i < cell.turn; i++) [east, north] = [-north, east];
    const axes = [east, north, Math.sqrt(1 - x * x - y * y)];
    this.#firmware.call.tilt(cell.index, ...axes.map((g) => Math.round(g * ONE_G)));
  }
}
