// Files in and out: the site's own, the user's uploads, and downloads.
import { element } from "./dom.js";
import { InputError, quoted } from "./notice.js";

export async function fetchBytes(path) {
  try {
    const response = await fetch(path);
    if (response.ok) return new Uint8Array(await response.arrayBuffer());
  } catch {
    // The same advice holds whether the server refused or was not there.
  }
  throw new InputError(`Cannot load ${path}. Is the server still running?`);
}

/** Reads one byte over the limit at most: enough for the firmware to refuse the file. */
export async function readUpload(file, limitBytes) {
  try {
    return new Uint8Array(await file.slice(0, limitBytes + 1).arrayBuffer());
  } catch {
    throw new InputError(`${quoted(file.name)} cannot be read as a file.`);
  }
}

export function download(name, text) {
  const href = URL.createObjectURL(new Blob([text], { type: "text/plain" }));
  element("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
