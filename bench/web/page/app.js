// Loads the firmware, joins the page's parts, and draws a frame whenever something has changed.
import { listenToControls, setRunning, showSelection } from "./controls.js";
import { byId } from "./dom.js";
import { fetchBytes } from "./files.js";
import { Firmware } from "./firmware.js";
import { listenToPointers } from "./gestures.js";
import { listenToKeys } from "./keys.js";
import { dismiss, tell } from "./notice.js";
import { Pacer } from "./pacer.js";
import { Panels } from "./panels.js";
import { listenToSenseControls } from "./sense-controls.js";
import { Setup } from "./setup.js";
import { Simulation } from "./simulation.js";
import { showStatus } from "./status.js";
import { Table } from "./table.js";
import { View } from "./view.js";

// Numbers that change faster than this cannot be read anyway.
const TEXT_MS = 100;

async function start() {
  const [wasm, json] = await Promise.all(["cell.wasm", "catalogue.json"].map(fetchBytes));
  const catalogue = JSON.parse(new TextDecoder().decode(json));
  const simulation = new Simulation(await Firmware.from(wasm), catalogue);
  const canvas = byId("table");
  const view = new View(canvas);
  const pacer = new Pacer(simulation);

  const showWholeLayout = () => {
    const { cells } = simulation;
    view.fit(cells);
    view.select(cells[Math.floor(cells.length / 2)] ?? { x: 0, y: 0 });
  };
  await new Setup(simulation, catalogue, showWholeLayout).begin();
  listenToControls(simulation, view, pacer);
  listenToSenseControls(simulation);
  listenToKeys(canvas, simulation, view);
  listenToPointers(canvas, simulation, view, () => byId("tool").querySelector(":checked").value);
  new ResizeObserver(() => (view.adjusted ? view.pan(0, 0) : view.fit(simulation.cells))).observe(
    canvas,
  );

  setRunning(pacer, !matchMedia("(prefers-reduced-motion: reduce)").matches);
  animate(simulation, view, pacer, new Table(canvas), new Panels(simulation));
  for (const part of document.querySelectorAll("[inert]")) part.inert = false;
  return { simulation, view };
}

function animate(simulation, view, pacer, table, panels) {
  const drawn = { table: null, text: null, textMs: -Infinity };
  function frame(nowMs) {
    try {
      pacer.tick(nowMs);
    } catch (error) {
      setRunning(pacer, false);
      tell(`The simulation stopped: ${error.message}`, { error: true });
    }
    const scene = `${simulation.revision} ${view.revision} ${devicePixelRatio}`;
    if (drawn.table !== scene) table.draw(simulation, view);
    drawn.table = scene;

    const text = `${scene} ${panels.revision} ${pacer.shortfall}`;
    if (drawn.text !== text && (!pacer.running || nowMs - drawn.textMs >= TEXT_MS)) {
      const cell = simulation.cellAt(view.cursor);
      showSelection(cell);
      showStatus(simulation, pacer);
      panels.show(cell);
      Object.assign(drawn, { text, textMs: nowMs });
    }
    requestAnimationFrame(frame);
  }
  requestAnimationFrame(frame);
}

byId("dismiss").addEventListener("click", dismiss);

/** For the browser's console: `const { simulation } = await import("./app.js")`. */
export const { simulation, view } = await start().catch((error) => {
  tell(`The simulator cannot start. ${error.message}`, { error: true });
  throw error;
});
