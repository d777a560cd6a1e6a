// The world in cell.wasm, with a note of which cell lies where. No drawing, and no wall clock.
import { chipId } from "./firmware.js";
import { Hands } from "./hands.js";
import { inReadingOrder, isOnTable, keyOf, middleOf } from "./layout.js";
import { InputError } from "./notice.js";
import { chooseProgram } from "./program.js";

export const PORTS = ["N", "E", "S", "W"];
const LED_BYTES = 75;
const FLOAT_BYTES = 4;
// Time for each cell to hear its neighbours, before a synchronous rule begins.
const MEETING_US = 250_000n;
const NO_TRAITS = { about: "", shapes: [], patternChannel: null };

/** Sends "edit" whenever its set-up changes. */
export class Simulation extends EventTarget {
  #firmware;
  #catalogue;
  #cells = new Map();
  #origin = {};
  #hands;

  program;
  seed = 0;
  scheme = "free";
  timeUs = 0;
  /** Grows with every change, so that views know when to draw. */
  revision = 0;

  constructor(firmware, catalogue) {
    super();
    this.#firmware = firmware;
    this.#catalogue = catalogue;
    this.#hands = new Hands(firmware);
  }

  /** Each is { index, id, ledAddress, x, y, turn, drawn }. */
  get cells() {
    return [...this.#cells.values()];
  }

  get periodUs() {
    return 1000 * this.program.periodMs;
  }

  /** What the catalogue says that the program needs and knows. */
  get traits() {
    return this.#catalogue.programs.get(this.#origin.shipped) ?? NO_TRAITS;
  }

  get takesPattern() {
    return this.traits.patternChannel !== null;
  }

  /** All that `start` needs to make this world anew. `file` is the name of an upload. */
  get setup() {
    const poses = this.cells.map(({ x, y, turn, drawn }) => ({ x, y, turn, drawn }));
    const { seed, scheme, downhill } = this;
    return { ...this.#origin, bytes: this.program?.bytes, seed, scheme, downhill, poses };
  }

  /**
   * Begins afresh, with these changes to the set-up. A refused program changes nothing. A program's
   * seed state goes to the cell nearest to `changes.plantAt`, or else to the middle.
   */
  start(changes = {}, source = "The program") {
    const { bytes, seed, scheme, downhill, poses } = { ...this.setup, ...changes };
    if (bytes !== this.program?.bytes) {
      this.program = chooseProgram(this.#firmware, this.#catalogue, bytes, source);
      this.#origin = { shipped: changes.shipped, file: changes.file };
    }
    Object.assign(this, { seed, scheme, timeUs: 0 });
    this.#hands.begin(this.program, downhill);
    this.#firmware.post(Uint8Array.of(0));
    this.#firmware.call.start(BigInt(seed));
    this.#cells.clear();
    // In the order of `cellbench --emulate`, so that a seed gives the same chip IDs and clocks.
    for (const pose of inReadingOrder(poses)) this.#putDown(pose, { paused: true });
    if (this.program.seedState && poses.length) this.#plant(changes.plantAt ?? middleOf(poses));
    if (this.program.synchronous) this.#firmware.call.advance(MEETING_US);
    this.#applyScheme();
    for (const cell of this.cells.filter(({ drawn }) => drawn)) this.#hands.press(cell);
    this.#hands.release();
    this.#edited();
  }

  /** Comes to a set-up with the same program and seed. The cells run on, unless a pattern changes. */
  rearrange({ poses, scheme, downhill }) {
    const pattern = (some) => `${inReadingOrder(some.filter(({ drawn }) => drawn)).map(keyOf)}`;
    if (pattern(poses) !== pattern(this.cells)) return this.start({ poses, scheme, downhill });
    const wanted = new Set(poses.map(keyOf));
    const spare = this.cells.filter((cell) => !wanted.has(keyOf(cell)));
    for (const pose of poses) {
      const cell = this.cellAt(pose) ?? spare.pop();
      if (!cell) this.#putDown(pose);
      else if (keyOf(cell) !== keyOf(pose) || cell.turn !== pose.turn) this.#place(cell, pose);
    }
    for (const cell of spare) this.remove(cell);
    if (scheme !== this.scheme) this.setScheme(scheme);
    this.tilt(downhill);
  }

  setScheme(scheme) {
    this.scheme = scheme;
    this.#applyScheme();
    this.#edited();
  }

  /** One update of every cell. */
  step() {
    if (this.scheme !== "lockstep") return this.advance(this.periodUs);
    const failures = this.#firmware.call.step();
    if (failures) throw new Error(`${failures} cells did not hear their neighbours in time.`);
    this.#passed(this.periodUs);
  }

  /** Lets cells on separate clocks run. */
  advance(durationUs) {
    this.#firmware.call.advance(BigInt(durationUs));
    this.#passed(durationUs);
  }

  /** Holds the cell's button 0 down until `release`. */
  press(cell) {
    if (this.#hands.isHeld(cell)) return;
    if (this.takesPattern) return this.#switchDrawn(cell);
    this.#hands.press(cell);
    this.revision++;
  }

  release() {
    this.#hands.release();
    this.revision++;
  }

  get downhill() {
    return this.#hands.downhill;
  }

  tilt(downhill) {
    this.#hands.downhill = downhill;
    for (const cell of this.cells) this.#hands.lean(cell);
    this.#edited();
  }

  cellAt(place) {
    return this.#cells.get(keyOf(place));
  }

  isFree(place) {
    return isOnTable(place) && !this.cellAt(place);
  }

  add({ x, y }) {
    if (!this.isFree({ x, y })) return;
    const { maxCells } = this.#catalogue;
    if (this.#cells.size >= maxCells) {
      throw new InputError(`The table holds ${maxCells.toLocaleString("en")} cells at most.`);
    }
    this.#putDown({ x, y, turn: 0, drawn: false });
    this.#edited();
  }

  /** Whether the place was free. */
  move(cell, { x, y }) {
    return this.isFree({ x, y }) && this.#place(cell, { x, y });
  }

  turn(cell) {
    this.#place(cell, { turn: (cell.turn + 1) % PORTS.length });
  }

  remove(cell) {
    this.#hands.forget(cell);
    this.#firmware.call.remove(cell.index);
    this.#cells.delete(keyOf(cell));
    this.#edited();
  }

  /** What shows from outside. `leds` is a view into the firmware: use it at once. */
  look(cell) {
    const { label, heard } = this.#firmware.row("cell", cell.index);
    return {
      leds: this.leds(cell),
      label: this.program.labels[label],
      heard,
      pressed: this.#hands.isPressed(cell),
    };
  }

  /** The cell's LEDs, as a view into the firmware: use it at once. */
  leds(cell) {
    return this.#firmware.bytes(cell.ledAddress, LED_BYTES);
  }

  /** The cell's last update. Before its first, there is only the state. */
  inspect(cell) {
    const firmware = this.#firmware;
    const { update, state, inputs, arena } = firmware.row("cell", cell.index);
    const { stateSize, tensors } = this.program;
    const copy = (address, start, count) =>
      firmware.floats(address + FLOAT_BYTES * start, count).slice();
    const now = { update, state: copy(state, 0, stateSize) };
    if (update === 0) return now;
    const senders = PORTS.map((_, port) => firmware.call.sender(cell.index, port));
    return {
      ...now,
      inputs: ["own", ...PORTS].map((_, i) => copy(inputs, i * stateSize, stateSize)),
      senders: senders.map((id) => (id ? chipId(id) : null)),
      tensor: (id) =>
        tensors.get(id).weights ?? copy(arena, tensors.get(id).offset, tensors.get(id).length),
    };
  }

  /** The result of each operation in the cell's last update. */
  trace(cell) {
    return this.program.operations.map(({ resultLength }, i) =>
      this.#firmware.floats(this.#firmware.call.trace(cell.index, i), resultLength).slice(),
    );
  }

  /** The pattern is what the table shows after the user's last press. */
  #switchDrawn(cell) {
    if (!this.#hands.busy) {
      const { patternChannel } = this.traits;
      for (const each of this.cells) each.drawn = this.inspect(each).state[patternChannel] > 0;
    }
    cell.drawn = !cell.drawn;
    if (!this.#hands.withdraw(cell)) this.#hands.press(cell);
    this.#edited();
  }

  #plant({ x, y }) {
    const distance = (cell) => Math.hypot(cell.x - x, cell.y - y);
    const nearest = this.cells.reduce((a, b) => (distance(b) < distance(a) ? b : a));
    const { tensor, length } = this.program.seedState;
    this.#firmware.call.plant(nearest.index, tensor, length);
  }

  #applyScheme() {
    const paused = this.scheme === "lockstep";
    for (const { index } of this.cells) this.#firmware.call.pause(index, paused);
  }

  #putDown({ x, y, turn, drawn }, { paused = this.scheme === "lockstep" } = {}) {
    const { call } = this.#firmware;
    const index = call.add(x, y, turn);
    call.set_seed(index, this.seed);
    // As a host loads it. A cell that starts by itself would wait for others, deaf to presses.
    call.load(index, true);
    call.pause(index, paused);
    const ledAddress = this.#firmware.row("cell", index).leds;
    const cell = { index, id: chipId(call.chip_id(index)), ledAddress, x, y, turn, drawn };
    this.#cells.set(keyOf(cell), cell);
    this.#hands.lean(cell);
  }

  #place(cell, changes) {
    this.#cells.delete(keyOf(cell));
    Object.assign(cell, changes);
    this.#cells.set(keyOf(cell), cell);
    this.#firmware.call.place(cell.index, cell.x, cell.y, cell.turn);
    this.#hands.lean(cell);
    this.#edited();
    return true;
  }

  #passed(durationUs) {
    this.timeUs += durationUs;
    this.#hands.pass(durationUs / this.periodUs);
    this.revision++;
  }

  #edited() {
    this.revision++;
    this.dispatchEvent(new Event("edit"));
  }
}
