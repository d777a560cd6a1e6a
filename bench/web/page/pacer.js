// Keeps a running simulation in step with the wall clock, and leaves the browser time to draw.
import { Exposure } from "./exposure.js";

export const SPEEDS = [1 / 16, 1 / 8, 1 / 4, 1 / 2, 1, 2, 4, 8, 16];
const SLICE_US = 10_000;
// A longer gap between frames is a hidden tab or a stall, and is not made up for.
const LONGEST_FRAME_MS = 250;
const BUDGET_MS = { least: 10, most: 50 };
const MEASURE_MS = 1000;

export class Pacer {
  #simulation;
  #owedUs = 0;
  #lastMs = null;
  #measured = { wallMs: 0, cellUs: 0 };

  /** What the cells have shown since the last frame. */
  exposure = new Exposure();
  running = false;
  speed = 1;
  /** The speed of the last second, if the computer could not keep up; else null. */
  shortfall = null;

  constructor(simulation) {
    this.#simulation = simulation;
  }

  set({ running = this.running, speed = this.speed }) {
    Object.assign(this, { running, speed, shortfall: null });
    this.#owedUs = 0;
    this.#lastMs = null;
    this.#measured = { wallMs: 0, cellUs: 0 };
  }

  /** Call once for each frame, with its time. */
  tick(nowMs) {
    const simulation = this.#simulation;
    this.exposure.clear();
    if (!this.running) return;
    const frameMs = Math.min(nowMs - (this.#lastMs ?? nowMs), LONGEST_FRAME_MS);
    const budgetMs = Math.min(Math.max(0.7 * frameMs, BUDGET_MS.least), BUDGET_MS.most);
    const deadlineMs = performance.now() + budgetMs;
    const lockstep = simulation.scheme === "lockstep";
    const grainUs = lockstep ? simulation.periodUs : 1;
    const beforeUs = simulation.timeUs;
    this.#lastMs = nowMs;

    const mostOwedUs = grainUs + 1000 * LONGEST_FRAME_MS * this.speed;
    this.#owedUs = Math.min(this.#owedUs + 1000 * frameMs * this.speed, mostOwedUs);
    // A cell's clock may be fast, so it takes two looks a period to see each of its updates.
    const lookUs = lockstep ? grainUs : simulation.periodUs / 2;
    const longestUs = Math.min(SLICE_US, lookUs);
    const exposure = this.#owedUs > lookUs ? this.exposure : null;
    exposure?.take(simulation);
    while (this.#owedUs >= grainUs && performance.now() < deadlineMs) {
      const sliceUs = lockstep ? grainUs : Math.min(Math.floor(this.#owedUs), longestUs);
      if (lockstep) simulation.step();
      else simulation.advance(sliceUs);
      exposure?.take(simulation);
      this.#owedUs -= sliceUs;
    }
    this.#measure(frameMs, simulation.timeUs - beforeUs, this.#owedUs >= grainUs);
  }

  #measure(wallMs, cellUs, behind) {
    const measured = this.#measured;
    measured.wallMs += wallMs;
    measured.cellUs += cellUs;
    if (measured.wallMs < MEASURE_MS) return;
    const reached = measured.cellUs / (1000 * measured.wallMs);
    this.shortfall = behind && reached < 0.9 * this.speed ? reached : null;
    this.#measured = { wallMs: 0, cellUs: 0 };
  }
}
