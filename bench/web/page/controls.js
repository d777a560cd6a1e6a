// The buttons on and under the table.
import { byId } from "./dom.js";
import { undrawn, upright } from "./layout.js";
import { guarded } from "./notice.js";

const ZOOM_STEP = 1.3;

export function setRunning(pacer, running) {
  pacer.set({ running });
  byId("run").textContent = running ? "Stop" : "Start";
}

export function listenToControls(workspace, view) {
  const { simulation, pacer } = workspace;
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
    undo: () => workspace.undo(),
    redo: () => workspace.redo(),
    clear: () => simulation.start({ poses: undrawn(simulation.setup.poses) }),
    straighten: () => simulation.start({ poses: upright(simulation.setup.poses) }),
    plant: withSelected((cell) => simulation.start({ plantAt: cell })),
    turn: withSelected((cell) => simulation.turn(cell)),
    remove: withSelected((cell) => simulation.remove(cell)),
    "zoom-in": () => view.zoom(ZOOM_STEP),
    "zoom-out": () => view.zoom(1 / ZOOM_STEP),
    fit: () => view.fit(simulation.cells),
  };
  for (const [id, action] of Object.entries(clicks)) {
    byId(id).addEventListener("click", guarded(action));
  }
  const showSteps = () => {
    byId("undo").setAttribute("aria-disabled", !workspace.canUndo);
    byId("redo").setAttribute("aria-disabled", !workspace.canRedo);
  };
  workspace.addEventListener("settled", showSteps);
  showSteps();
}

/** These buttons need a cell. They keep the focus without one, so they are not `disabled`. */
export function showSelection(cell) {
  for (const id of ["turn", "remove", "plant"]) byId(id).setAttribute("aria-disabled", !cell);
}
