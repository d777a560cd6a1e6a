// What rp2350js lacks for the boot ROM's partitions: a NOR flash that takes commands through the
// QMI's direct mode, the translation of addresses, and byte writes to the SHA-256 block.
import { RP2350 } from "rp2350js";

const [QMI, IO_QSPI, SHA256] = [0x400d0, 0x40030, 0x400f8];
const [DIRECT_CSR, DIRECT_TX, DIRECT_RX, ATRANS0] = [0x00, 0x04, 0x08, 0x34];
const [ENABLED, SELECTED, TX_EMPTY, RX_EMPTY] = [1, 4, 1 << 11, 1 << 16];
const CSR_WRITABLE = 0xffc000cd;
const [WIDE, NO_PUSH] = [1 << 18, 1 << 20];
const [WRITE_ENABLE, PAGE_PROGRAM, SECTOR_ERASE] = [0x06, 0x02, 0x20];
const SHA256_WDATA = 0x400f8004;
const [TRANSLATED, UNTRANSLATED] = [0x10000000, 0x1c000000];
const SECTOR = 4096;
const WHOLE_WINDOW = 0x04000000;

export class FlashedRP2350 extends RP2350 {
  /** The part of the flash that appears at 0x10000000. */
  base = 0;
  size = 4 << 20;
  /** Called when that changes. */
  onTranslation = () => {};
  /** Called with an offset and a page's bytes, or with null for an erase. It does the writing. */
  onOperation = () => {};
  #atrans = WHOLE_WINDOW;
  #csr = 0x01800000;
  #queued = [];
  #received = 0;
  #command = [];
  #mayWrite = false;
  #hashBytes = [];

  constructor(options) {
    super(options);
    const qmi = this.peripherals[QMI];
    const [read, write] = [qmi.readUint32.bind(qmi), qmi.writeUint32.bind(qmi)];
    qmi.readUint32 = (offset) => this.#readQmi(offset) ?? read(offset);
    qmi.writeUint32 = (offset, value) => this.#writeQmi(offset, value >>> 0) || write(offset, value);
    this.peripherals[IO_QSPI].readUint32 = () => 0; // The ROM takes ones for a request to abort.
  }

  readUint32(address) {
    return super.readUint32(this.translate(address));
  }

  readUint16(address) {
    return super.readUint16(this.translate(address));
  }

  readUint8(address) {
    return super.readUint8(this.translate(address));
  }

  writeUint8(address, value) {
    if (address !== SHA256_WDATA) return super.writeUint8(address, value);
    if (this.#hashBytes.push(value & 0xff) === 4) {
      this.peripherals[SHA256].writeUint32(4, Buffer.from(this.#hashBytes.splice(0)).readUInt32LE());
    }
  }

  translate(address) {
    if (address < TRANSLATED || address >= UNTRANSLATED) return address;
    if ((address & 0xffffff) >= this.size) {
      throw new Error(`Read from invalid memory address: ${address.toString(16)}`);
    }
    return address + this.base;
  }

  #readQmi(offset) {
    if (offset === DIRECT_CSR) return (this.#csr | TX_EMPTY | (this.#received ? 0 : RX_EMPTY)) >>> 0;
    if (offset === ATRANS0) return this.#atrans;
    if (offset !== DIRECT_RX) return null;
    this.#received = Math.max(0, this.#received - 1);
    return 0; // As a status: not busy. The processor has waited out the operation by now.
  }

  #writeQmi(offset, value) {
    if (offset === ATRANS0) {
      this.#atrans = value;
      [this.base, this.size] = [(value & 0xfff) * SECTOR, (value >>> 16) * SECTOR];
      this.onTranslation();
    } else if (offset === DIRECT_TX) {
      this.#queued.push(value);
    } else if (offset === DIRECT_CSR) {
      this.#csr = value & CSR_WRITABLE;
      if (!(value & SELECTED)) this.#carryOut(this.#command.splice(0));
    } else {
      return false;
    }
    for (const word of this.#csr & ENABLED ? this.#queued.splice(0) : []) {
      const bytes = word & WIDE ? [word & 0xff, (word >> 8) & 0xff] : [word & 0xff];
      if (this.#csr & SELECTED) this.#command.push(...bytes);
      if (!(word & NO_PUSH)) this.#received++;
    }
    return true;
  }

  #carryOut([code, high, middle, low, ...data]) {
    if (code === WRITE_ENABLE) this.#mayWrite = true;
    if (!this.#mayWrite || (code !== PAGE_PROGRAM && code !== SECTOR_ERASE)) return;
    this.#mayWrite = false;
    this.onOperation((high << 16) | (middle << 8) | low, code === PAGE_PROGRAM ? data : null);
  }
}
