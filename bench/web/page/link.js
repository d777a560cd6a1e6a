// A set-up as the fragment of a link. The format is in docs/web.md.
import { STEEPEST } from "./hands.js";
import { fromCode, toCode } from "./layout.js";
import { InputError, quoted } from "./notice.js";
import { SPEEDS } from "./pacer.js";

const VERSION = "2";
// For each version, the values of the fields that it does not have.
const IMPLIED = new Map([
  ["1", { speed: "1", tilt: "0_0" }],
  [VERSION, {}],
]);
const SCHEMES = ["free", "lockstep"];
const MAX_SEED = 2 ** 32 - 1;

export function parseSeed(text) {
  if (!/^\d+$/.test(text) || Number(text) > MAX_SEED) {
    throw new InputError(`a seed is a whole number from 0 to ${MAX_SEED}, not ${quoted(text)}`);
  }
  return Number(text);
}

/**
 * A shipped program goes by its name; any other travels in the link. The scheme comes last, for
 * no beginning of its name is valid: a link that was cut short cannot pass for another.
 */
export function toFragment({ shipped, bytes, poses, seed, speed, downhill, scheme }) {
  const program = shipped ? { program: shipped } : { nca: toBase64(bytes) };
  const [layout, tilt] = [toCode(poses), `${downhill.x}_${downhill.y}`];
  return `#${new URLSearchParams({ v: VERSION, ...program, layout, seed, speed, tilt, scheme })}`;
}

export function fromFragment(fragment, catalogue) {
  const fields = new URLSearchParams(fragment.slice(1));
  const field = (name) => {
    const value = IMPLIED.get(fields.get("v"))?.[name] ?? fields.get(name);
    if (value === null) throw new InputError(`it is cut short: “${name}” is missing`);
    return value;
  };
  if (!IMPLIED.has(field("v"))) {
    throw new InputError(`it has version ${quoted(field("v"))}, which needs a newer cellbench`);
  }
  const scheme = field("scheme");
  if (!SCHEMES.includes(scheme)) throw new InputError(`there is no scheme ${quoted(scheme)}`);
  const speed = Number(field("speed"));
  if (!SPEEDS.includes(speed)) throw new InputError(`there is no speed ${quoted(field("speed"))}`);
  const setup = {
    scheme,
    speed,
    seed: parseSeed(field("seed")),
    downhill: parseTilt(field("tilt")),
    poses: fromCode(field("layout"), catalogue.maxCells),
  };
  const shipped = fields.has("nca") ? undefined : field("program");
  const traits = catalogue.programs.get(shipped);
  if (!traits && !fields.has("nca")) throw new InputError(`there is no program ${quoted(shipped)}`);
  if (setup.poses.some((pose) => pose.drawn) && (traits?.patternChannel ?? null) === null) {
    throw new InputError("it has a pattern, and its program takes none");
  }
  return { ...setup, shipped, bytes: traits?.bytes ?? fromBase64(field("nca")) };
}

function parseTilt(text) {
  const [x, y] = /^(-?0(?:\.\d+)?)_(-?0(?:\.\d+)?)$/.exec(text)?.slice(1).map(Number) ?? [];
  // The page rounds a tilt to thousandths.
  if (!(Math.hypot(x, y) <= STEEPEST + 0.001)) throw new InputError("its tilt is damaged");
  return { x, y };
}

function toBase64(bytes) {
  const text = btoa(Array.from(bytes, (byte) => String.fromCharCode(byte)).join(""));
  return text.replaceAll("+", "-").replaceAll("/", "_").replaceAll("=", "");
}

function fromBase64(text) {
  try {
    const binary = atob(text.replaceAll("-", "+").replaceAll("_", "/"));
    return Uint8Array.from(binary, (character) => character.charCodeAt(0));
  } catch {
    throw new InputError("its program is damaged");
  }
}
