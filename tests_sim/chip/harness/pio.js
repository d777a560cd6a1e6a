// Clocks a chip's PIO state machines. rp2350js visits all twelve on every system cycle; this runs
// the same instructions at the same cycles, but skips the cycles in which a machine only waits.

export class PioClock {
  constructor(mcu) {
    this.blocks = mcu.pio;
    this.slots = mcu.pio.flatMap((block) =>
      block.machines.map((machine) => ({ block, machine, due: 0, asleep: true })),
    );
    /** The system cycle of the instruction under way, for timing the pins' edges. */
    this.cycle = 0;
  }

  /** Runs every instruction due by `cycle`, and returns the cycle of the next one. */
  runTo(cycle) {
    for (;;) {
      const slot = this.#earliest(cycle);
      if (!slot || slot.due > cycle) {
        this.cycle = cycle;
        for (const block of this.blocks) block.checkChangedPins();
        return slot ? Math.ceil(slot.due) : Infinity;
      }
      const { block, machine } = slot;
      this.cycle = Math.ceil(slot.due);
      machine.curClockPhase = machine.clockDiv;
      machine.step();
      block.checkChangedPins();
      this.#spendDelay(slot, 1);
    }
  }

  #spendDelay(slot, extraTicks) {
    const { machine } = slot;
    slot.due += ((machine.remainingDelay + extraTicks) * machine.clockDiv) / 256;
    machine.remainingDelay = 0;
  }

  #earliest(cycle) {
    let earliest = null;
    for (const slot of this.slots) {
      const { machine } = slot;
      if (!machine.enabled || machine.waiting) {
        slot.asleep = true;
        continue;
      }
      if (slot.asleep) {
        // Its divider ran on while it slept.
        const period = machine.clockDiv / 256;
        slot.due += Math.max(0, Math.ceil((cycle - slot.due) / period)) * period;
        slot.asleep = false;
        this.#spendDelay(slot, 0);
      }
      if (!earliest || slot.due < earliest.due) earliest = slot;
    }
    return earliest;
  }
}
