// An ST LIS3DH on the I2C bus, as far as the high bytes of its axes go. It reads zero until it is
// switched on. Transfers come from the controller's model; only a held SDA is played on the pins.

const WHO_AM_I = 0x0f;
const CTRL_REG1 = 0x20;
const HIGH_BYTES = [0x29, 0x2b, 0x2d]; // OUT_X_H, OUT_Y_H, OUT_Z_H

export class Sensor {
  fitted = true;
  address = 0x18;
  id = 0x33;
  /** In g, along its own X, Y and Z. */
  acceleration = [0, 0, 1];
  /** How many of the next transfers it does not acknowledge. */
  refusals = 0;
  /** How many of the next readings of Z come out upright, whatever the acceleration. */
  jolts = 0;
  /** For how many more clocks it holds SDA low, as it does after a read that was cut short. */
  heldClocks = 0;
  #registers = new Uint8Array(128);
  #pointer = null;

  attach(bus) {
    bus.onStart = () => (this.heldClocks ? bus.arbitrationLost() : bus.completeStart());
    bus.onConnect = (address, reading) => {
      if (!reading) this.#pointer = null;
      const refused = this.refusals > 0 && this.refusals--;
      bus.completeConnect(this.fitted && address === this.address && !refused);
    };
    bus.onWriteByte = (byte) => {
      if (this.#pointer === null) this.#pointer = byte & 0x7f;
      else this.#registers[this.#pointer] = byte;
      bus.completeWrite(true);
    };
    bus.onReadByte = () => bus.completeRead(this.#read(this.#pointer));
  }

  /** SCL has fallen. */
  clock() {
    if (this.heldClocks) this.heldClocks--;
  }

  /** Forgets its set-up, as after a dip of its supply. */
  brownOut() {
    this.#registers.fill(0);
  }

  #read(register) {
    if (register === WHO_AM_I) return this.id;
    const control = this.#registers[CTRL_REG1];
    const axis = HIGH_BYTES.indexOf(register);
    if (axis < 0 || !(control & 0xf0 && control & (1 << axis))) return this.#registers[register];
    if (axis === 2 && this.jolts > 0 && this.jolts--) return 64;
    return Math.max(-128, Math.min(Math.round(64 * this.acceleration[axis]), 127)) & 0xff;
  }
}
