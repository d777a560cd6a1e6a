// The buttons on and under the table.
import { byId } from "./dom.js";
import { guarded } from "./notice.js";

const ZOOM_STEP = 1.3;

export function setRunning(pacer, running) {
  pacer.set({ running });
  byId("run").textContent = running ? "Stop" : "Start";
}

export function listenToControls(simulation, view, pacer) {
  const withSelected = (action) => () => {
    const cell = simulation.cellAt(view.cursor);
    if (cell) action(cell);
  };
  const clicks = {
    run: () => setRunning(pacer, !pacer.running),
    step() {
      setRunning(pacer, false);
      simulation.step();
    },
    reset: () => simulation.start(),
    turn: withSelected((cell) => simulation.turn(cell)),
    remove: withSelected((cell) => simulation.remove(cell)),
    "zoom-in": () => view.zoom(ZOOM_STEP),
    "zoom-out": () => view.zoom(1 / ZOOM_STEP),
    fit: () => view.fit(simulation.cells),
  };
  for (const [id, action] of Object.entries(clicks)) {
    byId(id).addEventListener("click", guarded(action));
  }

  const slider = byId("speed");
  const setSpeed = () => {
    const speed = 2 ** slider.value;
    pacer.set({ speed });
    slider.ariaValueText = byId("speed-text").textContent =
      `${speed < 1 ? `1/${1 / speed}` : speed}×`;
  };
  slider.addEventListener("input", setSpeed);
  setSpeed();
}

/** Turn and Remove need a cell. They keep the focus without one, so they are not `disabled`. */
export function showSelection(cell) {
  for (const id of ["turn", "remove"]) byId(id).setAttribute("aria-disabled", !cell);
}
