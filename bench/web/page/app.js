// Loads the firmware, joins the page's parts, and draws a frame whenever something has changed.
import { About } from "./about.js";
import { loadCatalogue } from "./catalogue.js";
import { listenToControls, setRunning, showSelection } from "./controls.js";
import { byId } from "./dom.js";
import { fetchBytes } from "./files.js";
import { Firmware } from "./firmware.js";
import { listenToPointers } from "./gestures.js";
import { listenToKeys } from "./keys.js";
import { Menus } from "./menus.js";
import { dismiss, tell } from "./notice.js";
import { Pacer } from "./pacer.js";
import { Panels } from "./panels.js";
import { listenToSenseControls } from "./sense-controls.js";
import { listenToSharing } from "./sharing.js";
import { Simulation } from "./simulation.js";
import { showStatus } from "./status.js";
import { Table } from "./table.js";
import { View } from "./view.js";
import { Workspace } from "./workspace.js";

// Numbers that change faster than this cannot be read anyway.
const TEXT_MS = 100;

async function start() {
  const [wasm, catalogue] = await Promise.all([fetchBytes("cell.wasm"), loadCatalogue()]);
  const simulation = new Simulation(await Firmware.from(wasm), catalogue);
  const canvas = byId("table");
  const view = new View(canvas);
  const pacer = new Pacer(simulation);

  const workspace = new Workspace(simulation, pacer, catalogue);
  workspace.addEventListener("layout", () => {
    const { cells } = simulation;
    view.fit(cells);
    view.select(cells[Math.floor(cells.length / 2)] ?? { x: 0, y: 0 });
  });
  workspace.begin();
  new Menus(workspace, catalogue).listen();
  listenToSharing(workspace);
  listenToControls(workspace, view);
  listenToSenseControls(simulation);
  listenToKeys(canvas, simulation, view);
  listenToPointers(canvas, simulation, view, () => byId("tool").querySelector(":checked").value);
  new ResizeObserver(() => (view.adjusted ? view.pan(0, 0) : view.fit(simulation.cells))).observe(
    canvas,
  );

  setRunning(pacer, !matchMedia("(prefers-reduced-motion: reduce)").matches);
  animate(workspace, view, new Table(canvas), new Panels(simulation), new About(simulation));
  for (const part of document.querySelectorAll("[inert]")) part.inert = false;
  return { simulation, view };
}

function animate({ simulation, pacer }, view, table, panels, about) {
  const drawn = { table: null, text: null, textMs: -Infinity };
  function frame(nowMs) {
    try {
      pacer.tick(nowMs);
    } catch (error) {
      setRunning(pacer, false);
      tell(`The simulation stopped: ${error.message}`, { error: true });
    }
    const scene = `${simulation.revision} ${view.revision} ${devicePixelRatio} ${pacer.running}`;
    if (drawn.table !== scene) table.draw(simulation, view, pacer.exposure);
    drawn.table = scene;

    const text = `${scene} ${panels.revision} ${pacer.shortfall}`;
    if (drawn.text !== text && (!pacer.running || nowMs - drawn.textMs >= TEXT_MS)) {
      const cell = simulation.cellAt(view.cursor);
      showSelection(cell);
      showStatus(simulation, pacer);
      about.show();
      panels.show(cell);
      Object.assign(drawn, { text, textMs: nowMs });
    }
    requestAnimationFrame(frame);
  }
  requestAnimationFrame(frame);
}

byId("dismiss").addEventListener("click", dismiss);

// For the browser's console: `const { simulation, view } = await simulator`.
window.simulator = start().catch((error) => {
  tell(`The simulator cannot start. ${error.message}`, { error: true });
  throw error;
});
