// What hands do to the cells' senses: pressing their buttons, and tilting the table under them.

const ONE_G = 1024; // As in firmware/core/hal.h.
// A press lasts at least this many periods of the cells' time, or a quick tap could go unseen.
const SHORTEST_PRESS = 3;

export class Hands {
  #firmware;
  #presses = new Map(); // By cell: whether the finger is still on it, and the periods to go.

  /** The way down the table, to the right and towards the viewer, as the sine of the slope. */
  downhill = { x: 0, y: 0 };

  constructor(firmware) {
    this.#firmware = firmware;
  }

  isPressed(cell) {
    return this.#presses.has(cell);
  }

  press(cell) {
    this.#presses.set(cell, { held: true, periods: SHORTEST_PRESS });
    this.#firmware.call.press(cell.index, 1);
  }

  /** Lifts all fingers. */
  release() {
    for (const press of this.#presses.values()) press.held = false;
    this.pass(0);
  }

  /** To be called when the cells have run for so many periods. */
  pass(periods) {
    for (const [cell, press] of this.#presses) {
      press.periods -= periods;
      if (!press.held && press.periods <= 0) this.forget(cell);
    }
  }

  forget(cell) {
    if (this.#presses.delete(cell)) this.#firmware.call.press(cell.index, 0);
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
