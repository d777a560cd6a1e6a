// The tabs. A panel is built when it is first shown for a program, and only that one is refreshed.
import { cellPanel } from "./cell-panel.js";
import { byId } from "./dom.js";
import { operationsPanel } from "./operations-panel.js";
import { weightsPanel } from "./weights-panel.js";

const MAKERS = { cell: cellPanel, weights: weightsPanel, operations: operationsPanel };

export class Panels {
  #simulation;
  #tabs = [...document.querySelectorAll("[role=tab]")];
  #built = new Map();
  #shown;

  revision = 0;

  constructor(simulation) {
    this.#simulation = simulation;
    for (const [i, tab] of this.#tabs.entries()) {
      tab.addEventListener("click", () => this.#select(tab));
      tab.addEventListener("keydown", (event) => {
        const step = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
        if (!step) return;
        const next = this.#tabs.at((i + step) % this.#tabs.length);
        this.#select(next);
        next.focus();
      });
    }
    this.#select(this.#tabs[0]);
  }

  show(cell) {
    const name = this.#shown;
    const { program } = this.#simulation;
    if (!MAKERS[name]) return;
    if (this.#built.get(name)?.program !== program) {
      this.#built.set(name, { program, ...MAKERS[name](this.#simulation) });
      byId(name).replaceChildren(...this.#built.get(name).nodes);
    }
    this.#built.get(name).show(cell);
  }

  #select(chosen) {
    for (const tab of this.#tabs) {
      tab.setAttribute("aria-selected", tab === chosen);
      tab.tabIndex = tab === chosen ? 0 : -1;
      byId(tab.getAttribute("aria-controls")).hidden = tab !== chosen;
    }
    this.#shown = chosen.getAttribute("aria-controls");
    this.revision++;
  }
}
