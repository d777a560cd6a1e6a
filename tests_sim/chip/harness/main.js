// Runs emulated chips side by side, for chips.py. Takes a JSON configuration as its argument, then
// answers each line of JSON on standard input with one line. Ends when that input closes.
import { openSync, writeSync } from "node:fs";
import { createInterface } from "node:readline";
import { setImmediate, setTimeout } from "node:timers/promises";
import { Chip, CYCLES_PER_US } from "./chip.js";

// Chips take turns of this length, and a wire delays every edge by as much, so edges keep their
// spacing to the cycle. It is also about how long a USB packet takes.
const TURN_CYCLES = 50 * CYCLES_PER_US;
const TURNS_PER_MS = 20;

const { clockFile, cells, speedLimit } = JSON.parse(process.argv[2]);
const chips = cells.map((cell) => new Chip(cell));
const wires = chips.map(() => new Map());
const probes = chips.map(() => new Map());
const nanoseconds = (chip, cycle) => (chip.commonCycle(cycle) * 1000) / CYCLES_PER_US;

chips.forEach((chip, index) => {
  chip.onOutput = (pin, level, cycle) => {
    const wire = wires[index].get(pin);
    wire?.chip.drive(wire.pin, level, wire.chip.ownCycle(chip.commonCycle(cycle) + TURN_CYCLES));
    probes[index].get(pin)?.push([nanoseconds(chip, cycle), level]);
  };
});

const commands = {
  connect(index, pin, toIndex, toPin) {
    wires[index].set(pin, { chip: chips[toIndex], pin: toPin });
    chips[toIndex].drive(toPin, chips[index].output(pin));
  },
  disconnect() {
    for (const { chip, pin } of wires.flatMap((from) => [...from.values()])) {
      chip.drive(pin, null, chip.cycle + 2 * TURN_CYCLES);
    }
    wires.forEach((from) => from.clear());
  },
  drive: (index, pin, level) => chips[index].drive(pin, level),
  probe(index, pin) {
    const chip = chips[index];
    probes[index].set(pin, [[nanoseconds(chip, chip.cycle), chip.output(pin)]]);
  },
  edges: (index, pin) => probes[index].get(pin),
  noise(index, pin, us) {
    // A level for each 20 µs, from a seeded generator.
    const chip = chips[index];
    let dice = 1;
    for (let at = 0; at < us; at += 20) {
      dice = (Math.imul(dice, 1664525) + 1013904223) >>> 0;
      chip.drive(pin, dice >>> 31, chip.cycle + at * CYCLES_PER_US);
    }
    chip.drive(pin, null, chip.cycle + us * CYCLES_PER_US);
  },
  sensor(index, settings) {
    Object.assign(chips[index].sensor, settings);
    chips[index].settleSensor();
  },
  brown_out_sensor: (index) => chips[index].sensor.brownOut(),
  crystal: (index, ratio) => chips[index].setCrystal(ratio),
  set: (index, settings) => void Object.assign(chips[index], settings),
  hang: (index) => chips[index].hang(),
  power_cycle: (index, newImage) => chips[index].reset({ image: newImage }),
  control: (index, ...request) => chips[index].usb.request(...request),
  flash: (index, start, end) => Buffer.from(chips[index].mcu.flash.slice(start, end)).toString("hex"),
  set_flash: (index, start, hex) => chips[index].mcu.flash.set(Buffer.from(hex, "hex"), start),
  flash_operations: (index) => chips[index].flashOperations.splice(0),
  look(index) {
    const chip = chips[index];
    return {
      boots: chip.boots,
      image_at: chip.mcu.base,
      in_boot_loader: chip.inBootLoader,
      isolated: [...chip.isolated.keys()],
      unpowered: chip.unpowered,
      glitching_resets: chip.glitchingResets,
      awake_share: chip.awakeCycles / chip.cycle,
      usb: chip.usb.device,
      stack_bytes: chip.symbols.__StackTop - chip.lowestStack,
      outputs: Array.from({ length: 30 }, (_, pin) => chip.output(pin)),
      pulled_up: chip.mcu.gpio.flatMap((gpio, pin) => (gpio.pullupEnabled ? [pin] : [])),
    };
  },
};

createInterface({ input: process.stdin })
  .on("line", (line) => {
    const [name, ...parameters] = JSON.parse(line);
    console.log(JSON.stringify(commands[name](...parameters) ?? null));
  })
  .on("close", () => process.exit(0));

const clock = openSync(clockFile, "r+");
const stamp = Buffer.alloc(8);
let notBefore = performance.now();
for (let cycle = 0; ; ) {
  for (let turn = 0; turn < TURNS_PER_MS; turn++) {
    cycle += TURN_CYCLES;
    for (const chip of chips) {
      chip.runTo(chip.ownCycle(cycle));
      chip.usb.transfer();
    }
  }
  for (const chip of chips) chip.usb.serve();
  stamp.writeBigUInt64LE(BigInt(cycle / CYCLES_PER_US));
  writeSync(clock, stamp, 0, 8, 0);

  // Idle chips would outrun the host. Time lost while they were busy is never made up.
  const now = performance.now();
  notBefore = Math.max(notBefore, now - 2) + 1 / speedLimit;
  await (notBefore > now + 1 ? setTimeout(notBefore - now) : setImmediate());
}
