// The instructions that move bits into and out of the float registers, which GCC also uses for
// 64-bit integers and spills. rp2350js moves only half of a double register, and alters integers
// that look like signalling NaNs. All float arithmetic stays with rp2350js.
// Encodings: Armv8-M Architecture Reference Manual, VLDR, VSTR, VLDM, VSTM and VMOV.
import { conditionPassed } from "rp2350js";

/** Whether these two halfwords are an instruction that `move` carries out. */
export function isMove(first, second) {
  if ((second & 0x0e00) !== 0x0a00) return false;
  if ((first & 0xfe00) === 0xec00) return true;
  return (first & 0xffe0) === 0xee00 && (second & 0x0f7f) === 0x0a10;
}

/** Executes such an instruction; `bits` views the float registers. Returns the cycles taken. */
export function move(mcu, regs, bits, first, second) {
  const condition = regs.itState;
  regs.pc += 4;
  if (condition) {
    regs.itState = condition & 7 ? (condition & 0xe0) | ((condition << 1) & 0x1f) : 0;
    if (!conditionPassed(regs, condition >> 4)) return 1;
  }
  const { r } = regs;
  const n = first & 15;
  const t = second >> 12;
  const load = first & 0x10;
  const double = second & 0x100;

  if ((first & 0xff00) === 0xee00) {
    const s = (n << 1) | ((second >> 7) & 1);
    if (load) r[t] = bits[s];
    else bits[s] = r[t];
    return 1;
  }
  if ((first & 0xffe0) === 0xec40) {
    const s = ((second & 15) << 1) | (double ? 0 : (second >> 5) & 1);
    if (load) [r[t], r[n]] = [bits[s], bits[s + 1]];
    else [bits[s], bits[s + 1]] = [r[t], r[n]];
    return 2;
  }

  const s = (t << 1) | (double ? 0 : (first >> 6) & 1);
  const offset = (second & 0xff) * (first & 0x80 ? 4 : -4);
  const single = (first & 0x120) === 0x100;
  const count = single ? (double ? 2 : 1) : second & 0xff;
  const address = (n === 15 ? regs.pc & ~3 : r[n]) + (first & 0x100 ? offset : 0);
  for (let i = 0; i < count; i++) {
    if (load) bits[s + i] = mcu.readUint32(address + 4 * i);
    else mcu.writeUint32(address + 4 * i, bits[s + i]);
  }
  if (first & 0x20) r[n] += offset;
  return 1 + count;
}
