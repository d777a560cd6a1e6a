// The three kinds of instruction that rp2350js 2.0.1 gets wrong in ordinary GCC output. All others,
// and so all float arithmetic, are left to it. Each function returns the cycles taken.
import { conditionPassed } from "rp2350js";

/** The function that runs the instruction in these two halfwords, or null for rp2350js's own. */
export function correctionFor(first, second) {
  if ((second & 0x0e00) === 0x0a00 && (first & 0xfe00) === 0xec00) return move; // VLDR, VSTM, ...
  if ((second & 0x0f7f) === 0x0a10 && (first & 0xffe0) === 0xee00) return move; // VMOV
  if ((first & 0xffd0) === 0xfbc0 && !(second & 0xf0)) return multiplyAndAdd; // SMLAL, UMLAL
  const wideWithCarry = (first & 0xffd0) === 0xeb50 || (first & 0xfbd0) === 0xf150;
  return wideWithCarry && !(second & 0x8000) ? carry : null;
}

// ADCS.W and SBCS.W. rp2350js adds the carry to the operand first and loses the overflow, so a
// 64-bit comparison with UINT64_MAX comes out wrong. Its result is right; this mends the flags.
function carry({ core }, first, second) {
  const { regs } = core;
  const { pc, itState } = regs;
  const left = regs.r[first & 15];
  const carryIn = Number(regs.C);
  const runs = !itState || conditionPassed(regs, itState >> 4);
  const cycles = core.executeInstruction();
  if (runs && regs.pc === pc + 4) {
    // Both are left + right + carry, with the operand inverted for a subtraction.
    const result = regs.r[(second >> 8) & 15];
    const right = (result - left - carryIn) >>> 0;
    regs.C = left + right + carryIn > 0xffffffff;
    regs.V = (left | 0) + (right | 0) + carryIn !== (result | 0);
  }
  return cycles;
}

// rp2350js adds in doubles, and so loses the low bits of a sum above 2^53.
function multiplyAndAdd({ core }, first, second) {
  const { regs } = core;
  const { pc, itState, r } = regs;
  const [low, high] = [second >> 12, (second >> 8) & 15];
  const factor = (index) => BigInt(first & 0x20 ? r[index] >>> 0 : r[index] | 0);
  const held = (BigInt(r[high] >>> 0) << 32n) + BigInt(r[low] >>> 0);
  const sum = factor(first & 15) * factor(second & 15) + held;
  const runs = !itState || conditionPassed(regs, itState >> 4);
  const cycles = core.executeInstruction();
  if (runs && regs.pc === pc + 4) {
    [r[low], r[high]] = [sum, sum >> 32n].map((part) => Number(BigInt.asUintN(32, part)));
  }
  return cycles;
}

// Moves into and out of the float registers, which GCC also uses for 64-bit integers and spills.
// rp2350js moves only half of a double register, and alters integers that look like signalling NaNs.
function move({ mcu, core: { regs }, floatBits: bits }, first, second) {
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
