// An ST LIS3DH on the I2C bus, as far as one axis goes. It reads zero until it is switched on.

const ADDRESS = 0x18;
const WHO_AM_I = 0x0f;
const CTRL_REG1 = 0x20;
const OUT_Z_H = 0x2d;

export class Sensor {
  fitted = true;
  /** Acceleration along the axis through the LEDs: 1 when they face up. */
  gravity = 1;
  #registers = new Uint8Array(128);
  #pointer = null;

  attach(bus) {
    bus.onConnect = (address, reading) => {
      if (!reading) this.#pointer = null;
      bus.completeConnect(this.fitted && address === ADDRESS);
    };
    bus.onWriteByte = (byte) => {
      if (this.#pointer === null) this.#pointer = byte & 0x7f;
      else this.#registers[this.#pointer] = byte;
      bus.completeWrite(true);
    };
    bus.onReadByte = () => bus.completeRead(this.#read(this.#pointer));
  }

  #read(register) {
    if (register === WHO_AM_I) return 0x33;
    const control = this.#registers[CTRL_REG1];
    const measuring = control & 0xf0 && control & 0x04;
    if (register === OUT_Z_H && measuring) return Math.round(64 * this.gravity) & 0xff;
    return this.#registers[register];
  }
}
