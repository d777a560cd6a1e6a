// The one place where the page tells the user something, and the error that it shows.
import { byId } from "./dom.js";

const NEWS_MS = 3000;
const READING_MS = 50; // For each letter.
const LONGEST_QUOTE = 80;
let timer;

/** Something that the user gave is not acceptable. The message is written for them. */
export class InputError extends Error {}

export function dismiss() {
  clearTimeout(timer);
  byId("notice").hidden = true;
}

/** An error stays until it is dismissed. */
export function tell(text, { error = false } = {}) {
  dismiss();
  byId("notice").hidden = false;
  byId("notice").classList.toggle("error", error);
  byId("notice-text").textContent = text;
  if (!error) timer = setTimeout(dismiss, NEWS_MS + READING_MS * text.length);
}

/** Wraps an event handler, so that bad input becomes a notice. */
export function guarded(handler) {
  return async (...parameters) => {
    try {
      await handler(...parameters);
    } catch (error) {
      tell(error.message, { error: true });
      if (!(error instanceof InputError)) throw error;
    }
  };
}

/** Does an action, and says what follows from its refusal. */
export function explained(consequence, action) {
  try {
    action();
  } catch (error) {
    if (!(error instanceof InputError)) throw error;
    throw new InputError(`${consequence}: ${error.message.replace(/\.?$/, ".")}`);
  }
}

/** Outside text, cut short and without control characters, for use in a message. */
export function quoted(text) {
  const short = text.length > LONGEST_QUOTE ? `${text.slice(0, LONGEST_QUOTE)}…` : text;
  return `“${short.replace(/[\p{Cc}\p{Bidi_Control}]/gu, "\ufffd")}”`;
}
