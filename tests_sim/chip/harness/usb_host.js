// A USB host for one chip. It enumerates the device, then joins its CDC endpoints to the master
// side of a pseudo-terminal: DTR is set while a program has the other side open, and packets are
// left with the device while that program does not read.
import { readSync, writeSync } from "node:fs";

const DATA_ENDPOINT = 2;
const DATA_IN_CONTROL = 0x80 + 8 * DATA_ENDPOINT; // In the controller's RAM.
const AVAILABLE = 1 << 10;
const PACKET_BYTES = 64;
const HOST_BUFFER_BYTES = 1024;
const SIE_CTRL = 0x4c;
const PULLUP_EN = 1 << 16;

export class UsbHost {
  /** What enumeration found, or null while there is no device. */
  device = null;
  #requests = [];
  #toDevice = Buffer.alloc(0);
  #toTerminal = Buffer.alloc(0);
  #deviceWants = 0;
  #offered = null;
  #open = false;
  #scratch = Buffer.alloc(4096);

  constructor(controller, terminal) {
    this.controller = controller;
    this.terminal = terminal;
    controller.onUSBEnabled = () => controller.resetDevice();
    controller.onResetReceived = () => this.#enumerate();
    controller.onEndpointWrite = (endpoint, data) => {
      if (endpoint === 0) this.#controlIn(data);
      if (endpoint === DATA_ENDPOINT) this.#toTerminal = Buffer.concat([this.#toTerminal, data]);
    };
    controller.onEndpointRead = (endpoint, size) => {
      if (endpoint === 0) this.#controlOut(size);
      if (endpoint === DATA_ENDPOINT) this.#deviceWants = size;
    };

    // rp2350js takes every packet the moment that it is offered, and has no pull-up.
    this.accept = controller.DPRAMUpdated.bind(controller);
    controller.DPRAMUpdated = (offset, value) => {
      if (offset === DATA_IN_CONTROL && value & AVAILABLE) this.#offered = value;
      else this.accept(offset, value);
    };
    const write = controller.writeUint32Atomic.bind(controller);
    controller.writeUint32Atomic = (offset, value, alias) => {
      if (offset === SIE_CTRL && alias === 3 && value & PULLUP_EN) this.device = null;
      write(offset, value, alias);
    };
  }

  /** Queues a control transfer. `data` is a length to read, or bytes to write. */
  request(type, request, value, index, data = 0, done = () => {}) {
    const setup = Buffer.from([type, request, 0, 0, 0, 0, 0, 0]);
    setup.writeUInt16LE(value, 2);
    setup.writeUInt16LE(index, 4);
    setup.writeUInt16LE(data.length ?? data, 6);
    this.#requests.push({ setup, data, done, answer: [], started: false });
  }

  /** Moves at most one packet each way. */
  transfer() {
    const next = this.#requests[0];
    if (next && !next.started) {
      next.started = true;
      this.controller.sendSetupPacket(next.setup);
    }
    if (!this.device) return;
    if (this.#offered !== null && this.#toTerminal.length < HOST_BUFFER_BYTES) {
      const offered = this.#offered;
      this.#offered = null;
      this.accept(DATA_IN_CONTROL, offered);
    }
    if (this.#deviceWants && this.#toDevice.length && !next) {
      const size = Math.min(this.#deviceWants, PACKET_BYTES);
      this.#deviceWants = 0;
      this.controller.endpointReadDone(DATA_ENDPOINT, this.#toDevice.subarray(0, size));
      this.#toDevice = this.#toDevice.subarray(size);
    }
  }

  /** Exchanges bytes with the pseudo-terminal. */
  serve() {
    let open = true;
    try {
      const count = readSync(this.terminal, this.#scratch);
      if (this.device) {
        this.#toDevice = Buffer.concat([this.#toDevice, this.#scratch.subarray(0, count)]);
      }
    } catch (error) {
      if (error.code === "EIO") open = false;
      else if (error.code !== "EAGAIN") throw error;
    }
    if (this.device && open !== this.#open) {
      this.#open = open;
      this.request(0x21, 0x22, open ? 3 : 0, 0); // SET_CONTROL_LINE_STATE
    }
    if (!open) this.#toTerminal = Buffer.alloc(0);
    if (!this.#toTerminal.length) return;
    try {
      this.#toTerminal = this.#toTerminal.subarray(writeSync(this.terminal, this.#toTerminal));
    } catch (error) {
      if (error.code !== "EAGAIN" && error.code !== "EIO") throw error;
    }
  }

  #controlIn(data) {
    const current = this.#requests[0];
    if (current.setup[0] & 0x80) current.answer.push(...data);
    else this.#requests.shift().done();
  }

  #controlOut(size) {
    const current = this.#requests[0];
    if (size) return this.controller.endpointReadDone(0, Uint8Array.from(current.data));
    // The status stage of a read. The packet before it reaches #controlIn 10 µs after its offer.
    this.controller.endpointReadDone(0, new Uint8Array(0));
    const finish = () => this.#requests.shift().done(Buffer.from(current.answer));
    this.controller.rp2040.clock.createAlarm(finish).schedule(100_000);
  }

  #enumerate() {
    const found = {};
    const describe = (kind, index, done) => this.request(0x80, 6, (kind << 8) | index, 0, 255, done);
    const text = (name, index) =>
      describe(3, index, (bytes) => (found[name] = bytes.toString("utf16le", 2)));
    this.request(0, 5, 1, 0); // SET_ADDRESS
    describe(1, 0, (bytes) => {
      found.vid = bytes.readUInt16LE(8);
      found.pid = bytes.readUInt16LE(10);
      text("product", bytes[15]);
      text("serial", bytes[16]);
      describe(2, 0, (configuration) => (found.configuration = [...configuration]));
      this.request(0, 9, 1, 0, 0, () => (this.device = found)); // SET_CONFIGURATION
    });
  }
}
