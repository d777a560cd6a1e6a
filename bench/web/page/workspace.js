// The user's work: the set-up on the table, the steps that led to it, and the address that holds it.
//
// A step ends when the user lets go: of the pointer, a key or a menu. It goes into the address at
// that moment, so a reload loses nothing. A step that replaces the whole table also gets a new entry
// in the browser's history, so that Back returns to what was there.
import { Address } from "./address.js";
import { inReadingOrder, keyOf, upright } from "./layout.js";
import { fromFragment, toFragment } from "./link.js";
import { dismiss, explained, guarded } from "./notice.js";

const FIRST = { program: "firefly", layout: "disc:3" };
const DEFAULTS = { seed: 0, scheme: "free", speed: 1, downhill: { x: 0, y: 0 } };
const MOST_STEPS = 500;
const ENDS_OF_STEPS = [
  "pointerup",
  "pointercancel",
  "click",
  "dblclick",
  "change",
  "keyup",
  "blur",
];

/** Sends "settled" after each step, and "layout" when other cells have come on the table. */
export class Workspace extends EventTarget {
  #catalogue;
  #address = new Address(guarded(() => this.#followAddress()));
  // Each is { setup, fragment, corner, afresh }: its result, and whether it started the cells anew.
  #steps = [];
  #at = -1;
  #edited = false;

  constructor(simulation, pacer, catalogue) {
    super();
    Object.assign(this, { simulation, pacer });
    this.#catalogue = catalogue;
  }

  get setup() {
    return { ...this.simulation.setup, speed: this.pacer.speed };
  }

  get canUndo() {
    return this.#at > 0;
  }

  get canRedo() {
    return this.#at < this.#steps.length - 1;
  }

  /** Starts what the address asks for or, failing that, the paper's fireflies. */
  begin() {
    guarded(() => this.#followAddress())();
    this.simulation.addEventListener("edit", () => (this.#edited = true));
    for (const type of ENDS_OF_STEPS) window.addEventListener(type, () => this.#endStep());
    window.addEventListener("keydown", (event) => event.repeat || this.#endStep());
  }

  /**
   * Starts the cells afresh with these changes. A refusal calls the program `source`. Returns
   * whether the program needed the given poses to be turned upright.
   */
  choose(changes, source) {
    this.#endStep();
    this.#start(changes, source);
    const turned = this.simulation.program.upright && changes.poses?.some((pose) => pose.turn);
    if (turned) this.#start({ poses: upright(changes.poses) });
    if (this.#record(true)) this.#showStep(true);
    return Boolean(turned);
  }

  setSpeed(speed) {
    this.pacer.set({ speed });
    this.#edited = true;
  }

  undo() {
    this.#endStep();
    if (this.canUndo) this.#goTo(this.#at - 1, this.#steps[this.#at].afresh);
  }

  redo() {
    this.#endStep();
    if (this.canRedo) this.#goTo(this.#at + 1, this.#steps[this.#at + 1].afresh);
  }

  /** The whole address of this set-up. */
  link() {
    this.#endStep();
    this.#showStep();
    return new URL(this.#steps[this.#at].fragment, location.href).href;
  }

  #followAddress() {
    dismiss();
    const { fragment } = this.#address;
    if (this.#edited) this.#record(false);
    try {
      explained("This link does not work", () =>
        this.#start(
          fragment ? fromFragment(fragment, this.#catalogue) : this.#first,
          "its program",
        ),
      );
    } catch (error) {
      if (!this.simulation.program) this.#start(this.#first);
      this.#record(true);
      this.#showStep(); // In place of the broken link, which a reload would take for the work.
      throw error;
    }
    this.#record(true);
    this.dispatchEvent(new Event("settled"));
  }

  get #first() {
    const { programs, presets } = this.#catalogue;
    const { bytes } = programs.get(FIRST.program);
    return { ...DEFAULTS, shipped: FIRST.program, bytes, poses: presets.get(FIRST.layout) };
  }

  #start(changes, source) {
    const places = () => `${inReadingOrder(this.simulation.cells).map(keyOf)}`;
    const before = places();
    this.simulation.start(changes, source);
    this.pacer.set({ speed: changes.speed });
    if (places() !== before) this.dispatchEvent(new Event("layout"));
  }

  #endStep() {
    if (this.#edited && this.#record(false)) this.#showStep();
  }

  /** Keeps the set-up as a step. Returns false if it is that of the last one. */
  #record(afresh) {
    this.#edited = false;
    const { setup } = this;
    // A link leaves out where on the table the layout lies.
    const corner = `${inReadingOrder(setup.poses).slice(0, 1).map(keyOf)}`;
    const step = { setup, fragment: toFragment(setup), corner, afresh };
    const last = this.#steps[this.#at];
    if (last?.fragment === step.fragment && last.corner === corner) return false;
    this.#steps = [...this.#steps.slice(0, this.#at + 1), step].slice(-MOST_STEPS);
    this.#at = this.#steps.length - 1;
    return true;
  }

  #goTo(index, afresh) {
    const { setup } = this.#steps[index];
    if (afresh) this.#start(setup);
    else this.simulation.rearrange(setup);
    this.pacer.set({ speed: setup.speed });
    this.#edited = false;
    this.#at = index;
    this.#showStep(afresh);
  }

  #showStep(newEntry) {
    this.#address.write(this.#steps[this.#at].fragment, newEntry);
    this.dispatchEvent(new Event("settled"));
  }
}
