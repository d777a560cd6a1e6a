// Has the firmware validate a program, and collects what it says about it.
import { hex } from "./firmware.js";
import { InputError } from "./notice.js";

export const INPUTS = 0;
export const LEDS = 255;
// As in firmware/core/operations.h.
const USES = { d: 1, a: 2, b: 4, mk: 8, value: 32 };
// The header's `sense_mask`, as in docs/program-format.md.
const SENSES = { offset: 28, buttons: 1, acceleration: 2 };
// The constant outputs in which a program speaks of itself, as in bench/program/traits.py.
const RESERVED = ["synchronous", "upright", "seed"];
const MOST_UPDATES = 16;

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
  const tensors = new Map(ids.map((id) => [id, describeTensor(firmware, id)]));
  const outputs = rows("output", facts.outputs);
  const isTrait = ({ name, tensor }) => RESERVED.includes(name) && tensors.get(tensor).weights;
  const trait = (name) => {
    const output = outputs.filter(isTrait).find((each) => each.name === name);
    return output && tensors.get(output.tensor).weights.subarray(0, output.length);
  };
  const synchronous = trait("synchronous")?.length === 2;
  const updates = synchronous ? trait("synchronous")[1] : 1;
  const channels = synchronous ? trait("synchronous")[0] : facts.stateSize;
  return {
    ...named(facts),
    bytes,
    id: hex(facts.id, 8),
    readsButtons: Boolean(bytes[SENSES.offset] & SENSES.buttons),
    readsAcceleration: Boolean(bytes[SENSES.offset] & SENSES.acceleration),
    upright: Boolean(trait("upright")),
    seedState: outputs.filter(isTrait).find((o) => o.name === "seed" && o.length === channels),
    synchronous,
    updatesPerGeneration: updates > 1 ? Math.min(updates, MOST_UPDATES) : 1,
    tensors,
    operations: rows("operation", facts.operations).map(describeOperation),
    outputs: outputs.filter((output) => !isTrait(output)),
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
