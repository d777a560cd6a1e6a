// A set-up as the fragment of a link. The format is in docs/web.md.
import { fromCode, toCode } from "./layout.js";
import { InputError, quoted } from "./notice.js";

const VERSION = "1";
const SCHEMES = ["free", "lockstep"];
const MAX_SEED = 2 ** 32 - 1;

export function parseSeed(text) {
  if (!/^\d+$/.test(text) || Number(text) > MAX_SEED) {
    throw new InputError(`a seed is a whole number from 0 to ${MAX_SEED}, not ${quoted(text)}`);
  }
  return Number(text);
}

/** A shipped program goes by its name; any other travels in the link. */
export function toFragment({ shipped, bytes, seed, scheme, poses }) {
  const program = shipped ? { program: shipped } : { nca: toBase64(bytes) };
  return `#${new URLSearchParams({ v: VERSION, seed, scheme, layout: toCode(poses), ...program })}`;
}

/** The set-up. Of a shipped program it has the name but not yet the bytes. */
export function fromFragment(fragment, catalogue) {
  const fields = new URLSearchParams(fragment.slice(1));
  const field = (name) => {
    if (!fields.has(name)) throw new InputError(`it is cut short: “${name}” is missing`);
    return fields.get(name);
  };
  if (field("v") !== VERSION) {
    throw new InputError(`it has version ${quoted(field("v"))}, which needs a newer cellbench`);
  }
  const seed = parseSeed(field("seed"));
  const scheme = field("scheme");
  if (!SCHEMES.includes(scheme)) throw new InputError(`there is no scheme ${quoted(scheme)}`);
  const poses = fromCode(field("layout"), catalogue.maxCells);
  if (fields.has("nca")) return { seed, scheme, poses, bytes: fromBase64(field("nca")) };
  const shipped = field("program");
  if (!catalogue.programs.includes(shipped)) {
    throw new InputError(`there is no program ${quoted(shipped)}`);
  }
  return { seed, scheme, poses, shipped };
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
