// The fragment in the address bar, and its entries in the browser's history.

const RETRY_MS = 1000;

export class Address {
  #known = location.hash; // As the page last read or wrote it.
  #owesEntry = false;
  #retry = null; // Set while the address lags behind the table.

  /** `onNavigation` is called when the user has pasted a link, or gone back or forward. */
  constructor(onNavigation) {
    const look = () => {
      if (location.hash === this.#known) return;
      this.#stopRetrying();
      this.#known = location.hash;
      this.#owesEntry = false;
      onNavigation();
    };
    for (const type of ["popstate", "hashchange"]) window.addEventListener(type, look);
    window.addEventListener("beforeunload", (event) => this.#retry && event.preventDefault());
  }

  get fragment() {
    return this.#known;
  }

  /** With `newEntry`, Back leads to the present address. */
  write(fragment, newEntry = false) {
    this.#stopRetrying();
    // If the user has just navigated, this entry of the history is another set-up's.
    if (location.hash !== this.#known || fragment === this.#known) return;
    this.#owesEntry ||= newEntry;
    // Each browser takes only so many changes in a few seconds. Some throw, and some do nothing.
    try {
      history[this.#owesEntry ? "pushState" : "replaceState"](null, "", fragment);
    } catch (error) {
      if (error.name !== "SecurityError") throw error;
    }
    this.#known = location.hash;
    if (this.#known === fragment) this.#owesEntry = false;
    else this.#retry = setTimeout(() => this.write(fragment), RETRY_MS);
  }

  #stopRetrying() {
    clearTimeout(this.#retry);
    this.#retry = null;
  }
}
