// cell.wasm: its exports, and the reading of what they point at in its memory.

// The rows that firmware/emulator/inspect.c returns.
const ROWS = {
  program: "name id size work stateSize periodMs weightCount tensors operations outputs labels",
  tensor: "writable offset length floats",
  operation: "name uses d a b m k n valueBits resultLength",
  output: "name tensor length",
  label: "name",
  cell: "leds label heard update state inputs arena",
};
const FIELDS = Object.fromEntries(Object.entries(ROWS).map(([row, f]) => [row, f.split(" ")]));
const TEXT_BYTES = 32;
const decoder = new TextDecoder("utf-8", { ignoreBOM: true });

export class Firmware {
  static async from(bytes) {
    return new Firmware((await WebAssembly.instantiate(bytes)).instance.exports);
  }

  constructor(exports) {
    this.call = exports;
  }

  /** Calls an export that returns a row, and names the row's numbers. */
  row(name, ...parameters) {
    const address = this.call[name](...parameters) >>> 0;
    const numbers = new Uint32Array(this.call.memory.buffer, address, FIELDS[name].length);
    const row = {};
    for (const [i, field] of FIELDS[name].entries()) row[field] = numbers[i];
    return row;
  }

  // These two are views, good until the next call: the memory may grow.
  bytes(address, count) {
    return new Uint8Array(this.call.memory.buffer, address >>> 0, count);
  }

  floats(address, count) {
    return new Float32Array(this.call.memory.buffer, address >>> 0, count);
  }

  text(address) {
    const field = this.bytes(address, TEXT_BYTES);
    return decoder.decode(field.subarray(0, field.indexOf(0)));
  }

  post(bytes) {
    this.bytes(this.call.mailbox(), bytes.length).set(bytes);
  }
}

export const hex = (number, digits) => number.toString(16).toUpperCase().padStart(digits, "0");

export const chipId = (signed) => hex(BigInt.asUintN(64, signed), 16);
