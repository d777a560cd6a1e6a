// Has the firmware validate a program, and collects what it says about it.
import { hex } from "./firmware.js";
import { InputError } from "./notice.js";

export const INPUTS = 0;
export const LEDS = 255;
// As in firmware/core/operations.h.
const USES = { d: 1, a: 2, b: 4, mk: 8, value: 32 };
// The header's `sense_mask`, as in docs/program-format.md.
const SENSES = { offset: 28, buttons: 1, acceleration: 2 };

export function tensorName(id) {
  return { [INPUTS]: "inputs", [LEDS]: "leds" }[id] ?? `t${id}`;
}

/**
 * Makes `bytes` the firmware's chosen program, and describes it. After an InputError, which calls
 * the program `source`, the earlier one is still chosen.
 */
export function chooseProgram(firmware, catalogue, bytes, source) {
  firmware.post(bytes.subarray(0, catalogue.maxProgramBytes));
  const refusal = firmware.call.choose(bytes.length);
  if (refusal) throw new InputError(`${source}: ${catalogue.refusals[refusal]}.`);

  const facts = firmware.row("program");
  const named = (row) => ({ ...row, name: firmware.text(row.name) });
  const rows = (name, length) => Array.from({ length }, (_, i) => named(firmware.row(name, i)));
  const ids = [...Array(facts.tensors + 1).keys(), LEDS];
  return {
    ...named(facts),
    bytes,
    id: hex(facts.id, 8),
    readsButtons: Boolean(bytes[SENSES.offset] & SENSES.buttons),
    readsAcceleration: Boolean(bytes[SENSES.offset] & SENSES.acceleration),
    tensors: new Map(ids.map((id) => [id, describeTensor(firmware, id)])),
    operations: rows("operation", facts.operations).map(describeOperation),
    outputs: rows("output", facts.outputs),
    labels: rows("label", facts.labels).map((label) => label.name),
  };
}

function describeTensor(firmware, id) {
  const { writable, offset, length, floats } = firmware.row("tensor", id);
  const weights = writable ? null : firmware.floats(floats, length).slice();
  return { id, name: tensorName(id), offset, length, weights };
}

function describeOperation({ name, uses, d, a, b, m, k, n, valueBits, resultLength }) {
  const [value] = new Float32Array(Uint32Array.of(valueBits).buffer);
  return {
    name,
    result: uses & USES.d ? d : null,
    resultLength,
    sources: [...(uses & USES.a ? [a] : []), ...(uses & USES.b ? [b] : [])],
    spans: uses & USES.mk ? [m * k, k * n] : [n, n],
    product: uses & USES.mk ? { m, k, n } : null,
    value: uses & USES.value ? value : null,
  };
}
