// One cell: an rp2350js chip that boots the image through the real boot ROM, and what surrounds
// it. Adds what rp2350js lacks: the flash's timing, pull resistors, the pads' isolation latches, bus
// faults, a crystal that may be off, a supply that may latch, and a reset of the whole chip.
import { GPIOPinState } from "rp2350js";
import { correctionFor } from "./corrections.js";
import { FlashedRP2350 } from "./flash.js";
import { PioClock } from "./pio.js";
import { Sensor } from "./sensor.js";
import { UsbHost } from "./usb_host.js";

export const CYCLES_PER_US = 150;
const NS_PER_CYCLE = 1000 / CYCLES_PER_US;
const FLASH = 0x10000000;
const LARGEST_IMAGE = 128 << 10;
const SLICE_CYCLES = 256; // How far the processor may run ahead of the PIO.
const ERASE_US = 45_000; // Typical of a W25Q32.
const PAGE_US = 400;
const CHIP_RESET = 0x2c; // In POWMAN.
const HAD_POR = 1 << 16;
const SYSCFG = 0x40008;
const AUXCTRL = 0x14;
const PADS = 0x40038;
const PAD_ISO = 1 << 8;
const PRECISE_BUS_ERROR = 0x8200; // In CFSR: PRECISERR and BFARVALID.
const BUS_FAULT = 2;
const GPIOS = 30;
const [SDA, SCL, POWER_HOLD] = [20, 21, 22];

export class Chip {
  sensor = new Sensor();
  /** Its own cycles since the harness started; resets do not interrupt it. */
  cycle = 0;
  boots = 0;
  /** Set when the firmware asks the boot ROM for BOOTSEL mode, where emulation ends. */
  inBootLoader = false;
  /** Whether the supply is on only while the power hold pin is high, and whether it has gone. */
  latchesSupply = false;
  unpowered = false;
  /** Watchdog resets that came while the power manager still ran from clk_ref. */
  glitchingResets = 0;
  /** Unless this is set, a hard fault stops the emulation. */
  mayFault = false;
  /** Whether flash ignores what is written. */
  flashIsWorn = false;
  /** Once asleep, the processor wakes no sooner than this. A word on a link otherwise wakes it
   * every 0.3 ms, and emulating that takes most of the time of a long transfer. */
  leastSleepUs = 0;
  /** Every erase and page write so far: its offset, and the page in hex or null. */
  flashOperations = [];
  /** The outputs that the pads' latches hold, by pin. */
  isolated = new Map();
  lowestStack = Infinity;
  awakeCycles = 0;
  /** Called with a pin, its new output (1, 0, or null when let go) and the cycle. */
  onOutput = () => {};
  #inputs = []; // Future changes of what drives the pins, in order of time.
  #driven = Array(GPIOS).fill(null);
  #auxctrl = 0;
  #crystal = { ratio: 1, own: 0, common: 0 };
  #stalledUntil = 0;
  #restart = null;

  constructor({ image, symbols, id, terminal }) {
    Object.assign(this, { symbols, id: BigInt(`0x${id}`), terminal });
    this.reset({ image });
  }

  /** Starts afresh: from power-on, or with the watchdog's registers if that was the cause. */
  reset({ image, watchdog } = {}) {
    const mcu = new FlashedRP2350({ coreArch: "arm" });
    mcu.logger = { debug() {}, info() {}, warn() {}, error: fail };
    mcu.clkSys = CYCLES_PER_US * 1e6;
    if (this.mcu) mcu.flash.set(this.mcu.flash);
    if (image) mcu.loadFirmware(image);
    // rp2350js answers each 32-bit read of the OTP with one entry.
    mcu.otp.fuse = new Uint32Array(mcu.otp.fuse.length);
    mcu.otp.fuse.set([Number(this.id & 0xffffffffn), Number(this.id >> 32n)]);
    // Its noise source starts alike on every boot, and its watchdog has the RP2040's double speed.
    let noise = Number(this.id & 0xffffn) + 0x10000 * ++this.boots;
    mcu.peripherals[0x400f0].nextWord = () => (noise = Math.imul(noise, 1664525) + 1013904223) >>> 0;
    mcu.watchdog.timer.frequency = 1e6;
    mcu.watchdog.onWatchdogTrigger = () => (this.#restart = { watchdog: mcu.watchdog });
    mcu.peripherals[0x40100].regs[CHIP_RESET / 4] = HAD_POR;
    if (watchdog) {
      mcu.watchdog.reason = watchdog.reason;
      mcu.watchdog.scratchData.set(watchdog.scratchData);
      mcu.sram.set(this.mcu.sram);
      if (!(this.#auxctrl & 1)) this.glitchingResets++;
    } else {
      this.isolated.clear();
    }
    this.#watchAuxctrl(mcu.peripherals[SYSCFG]);
    this.#watchPads(mcu.peripherals[PADS]);

    Object.assign(this, { mcu, core: mcu.armCore0, bootCycle: this.cycle, inBootLoader: false });
    this.floatBits = new Uint32Array(this.core.regs.s.buffer);
    this.core.fireSEV = () => (this.core.eventRegistered = true); // It signals the sender too.
    this.pio = new PioClock(mcu);
    this.usb = new UsbHost(mcu.usbCtrl, this.terminal);
    this.sensor.attach(mcu.i2c[0]);
    this.#restart = null;
    this.#stalledUntil = 0;
    mcu.onOperation = (offset, page) => this.#writeFlash(offset, page);
    mcu.onTranslation = () => (this.traps = null);
    this.traps = null;
    for (let pin = 0; pin < GPIOS; pin++) {
      mcu.gpio[pin].addListener(() => this.#changed(pin));
      this.#changed(pin, this.cycle);
    }
    if (!watchdog) this.unpowered = this.latchesSupply = false;
  }

  /** From now on, its clock runs at this multiple of the right rate. */
  setCrystal(ratio) {
    this.#crystal = { ratio, own: this.cycle, common: this.commonCycle(this.cycle) };
  }

  /** Its own cycle at a cycle of a true clock, and the reverse. */
  ownCycle(cycle) {
    const { ratio, own, common } = this.#crystal;
    return Math.round(own + (cycle - common) * ratio);
  }

  commonCycle(cycle) {
    const { ratio, own, common } = this.#crystal;
    return common + (cycle - own) / ratio;
  }

  output(pin) {
    if (this.isolated.has(pin)) return this.isolated.get(pin);
    const state = this.mcu.gpio[pin].value;
    return state === GPIOPinState.High ? 1 : state === GPIOPinState.Low ? 0 : null;
  }

  /** Drives a pin from outside, to 1 or 0, or lets it go with null. */
  drive(pin, level, cycle = this.cycle) {
    let place = this.#inputs.length;
    while (place && this.#inputs[place - 1].cycle > cycle) place--;
    this.#inputs.splice(place, 0, { pin, level, cycle });
  }

  /** Plays the sensor's side of SDA. */
  settleSensor() {
    this.#resolve(SDA);
  }

  /** Stops the processor for good, as an endless loop with interrupts off would. */
  hang() {
    this.#stalledUntil = Infinity;
  }

  runTo(end) {
    while (this.cycle < end && !this.inBootLoader && !this.unpowered) {
      const { clock } = this.mcu;
      this.pio.runTo(this.cycle);
      while (this.#inputs[0]?.cycle <= this.cycle) {
        const { pin, level } = this.#inputs.shift();
        this.#driven[pin] = level;
        this.#resolve(pin);
      }
      clock.tick(0); // Lets DMA answer the PIO.
      let stop = Math.min(end, this.pio.runTo(this.cycle), this.#inputs[0]?.cycle ?? end);
      if (this.core.waiting || this.cycle < this.#stalledUntil) {
        if (clock.nextAlarm) {
          stop = Math.min(stop, this.cycle + Math.ceil(clock.nanosToNextAlarm / NS_PER_CYCLE));
        }
        this.#pass(Math.max(1, stop - this.cycle));
      } else {
        const start = this.cycle;
        this.#execute(Math.min(stop, start + SLICE_CYCLES));
        this.awakeCycles += this.cycle - start;
        if (this.core.waiting) this.#stall(this.leastSleepUs);
      }
      if (this.#restart) this.reset(this.#restart);
    }
    this.cycle = Math.max(this.cycle, end);
  }

  #pass(cycles) {
    this.cycle += cycles;
    this.mcu.clock.tick(cycles * NS_PER_CYCLE);
  }

  #execute(stop) {
    const { core, mcu } = this;
    const { r } = core.regs;
    do {
      const place = (r[15] - FLASH) >>> 1;
      if (place < LARGEST_IMAGE / 2) {
        if (r[13] < this.lowestStack) this.lowestStack = r[13];
        const trap = (this.traps ?? this.#setTraps())[place];
        if (trap) {
          const at = place + mcu.base / 2;
          this.#pass(trap(this, mcu.flash16[at], mcu.flash16[at + 1]));
          continue;
        }
      }
      this.#pass(this.mayFault ? this.#executeOrFault() : core.executeInstruction());
    } while (this.cycle < stop && !core.waiting);
    if (core.regs.ipsr === 3 && !this.mayFault) fail("core", `hard fault at 0x${this.#stackedPc()}`);
    this.#watchForBootLoader();
  }

  // rp2350js throws where the bus would answer with an error.
  #executeOrFault() {
    try {
      const { pc } = this.core.regs;
      const cycles = this.core.executeInstruction();
      // A second of branching to the same place would take minutes, and changes nothing.
      return this.core.regs.pc === pc ? 10 * CYCLES_PER_US : cycles;
    } catch (error) {
      if (!error.message.includes("invalid memory address")) throw error;
      this.core.ppb().cfsr |= PRECISE_BUS_ERROR;
      this.core.deliverFault(BUS_FAULT);
      return 12;
    }
  }

  #watchAuxctrl(syscfg) {
    this.#auxctrl = 0;
    const read = syscfg.readUint32.bind(syscfg);
    syscfg.readUint32 = (offset) => (offset === AUXCTRL ? this.#auxctrl : read(offset));
    syscfg.writeUint32 = (offset, value) => offset === AUXCTRL && (this.#auxctrl = value);
  }

  // Datasheet 9.7: a pad keeps its output from when its ISO bit is set until that is cleared.
  #watchPads(pads) {
    const [read, write] = [pads.readUint32.bind(pads), pads.writeUint32.bind(pads)];
    pads.readUint32 = (offset) => read(offset) | (this.isolated.has(offset / 4 - 1) ? PAD_ISO : 0);
    pads.writeUint32 = (offset, value) => {
      const pin = offset / 4 - 1;
      if (value & PAD_ISO) this.isolated.set(pin, this.output(pin));
      write(offset, value);
      if (!(value & PAD_ISO) && this.isolated.delete(pin)) this.#changed(pin);
    };
  }

  #changed(pin, cycle = this.pio.cycle) {
    const level = this.output(pin);
    this.#resolve(pin);
    if (pin === SCL && level === 0) {
      this.sensor.clock();
      this.settleSensor();
    }
    if (pin === POWER_HOLD && this.latchesSupply && level !== 1) this.unpowered = true;
    this.onOutput(pin, level, cycle);
  }

  #stackedPc() {
    return this.mcu.readUint32(this.core.regs.sp + 24).toString(16);
  }

  // The ROM's reboot() leaves a magic number and the boot type in the watchdog's scratch registers.
  #watchForBootLoader() {
    const scratch = this.mcu.watchdog.scratchData;
    if (scratch[4] === 0xb007c0d3 && scratch[6] === 2) {
      this.inBootLoader = true;
      this.#restart = null;
    }
  }

  // For the image that the boot ROM has started.
  #setTraps() {
    const image = this.mcu.flash16.subarray(this.mcu.base / 2);
    this.traps = Array.from({ length: LARGEST_IMAGE / 2 }, (_, place) =>
      correctionFor(image[place], image[place + 1]),
    );
    return this.traps;
  }

  #writeFlash(offset, page) {
    const { flash } = this.mcu;
    if (this.traps && !this.core.regs.primask) fail("flash", "written with interrupts on");
    if (page ? offset % 256 || page.length !== 256 : offset % 4096) fail("flash", "unaligned");
    if (!page) flash.fill(0xff, offset, offset + 4096);
    else if (!this.flashIsWorn) page.forEach((byte, at) => (flash[offset + at] &= byte));
    this.flashOperations.push([offset, page && Buffer.from(page).toString("hex")]);
    this.#stall(page ? PAGE_US : ERASE_US);
  }

  #stall(us) {
    this.#stalledUntil = Math.max(this.#stalledUntil, this.cycle) + us * CYCLES_PER_US;
  }

  #resolve(pin) {
    const gpio = this.mcu.gpio[pin];
    const held = pin === SDA && this.sensor.heldClocks > 0;
    gpio.setInputValue(!held && Boolean(this.#driven[pin] ?? gpio.pullupEnabled));
  }
}

function fail(part, message) {
  throw new Error(`${part}: ${message}`);
}
