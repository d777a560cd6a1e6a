// The keyboard on the table. Most keys press one of the page's buttons.
import { byId } from "./dom.js";
import { guarded } from "./notice.js";

export const ARROWS = {
  ArrowUp: [0, -1],
  ArrowRight: [1, 0],
  ArrowDown: [0, 1],
  ArrowLeft: [-1, 0],
};
const BUTTONS = {
  " ": "run",
  s: "step",
  r: "turn",
  delete: "remove",
  backspace: "remove",
  "+": "zoom-in",
  "=": "zoom-in",
  "-": "zoom-out",
  f: "fit",
  escape: "dismiss",
};
export const FACINGS = ["up", "right", "down", "left"];

const isPressKey = (event) => event.key?.toLowerCase() === "p";

function undoOrRedo(event) {
  const button = { z: event.shiftKey ? "redo" : "undo", y: "redo" }[event.key?.toLowerCase()];
  const typing = event.target === byId("seed") && event.target.value !== event.target.defaultValue;
  if (!button || !(event.ctrlKey || event.metaKey) || event.altKey || typing) return;
  event.preventDefault();
  byId(button).click();
}

export function listenToKeys(canvas, simulation, view) {
  function moveCursor([dx, dy], carrying) {
    const place = { x: view.cursor.x + dx, y: view.cursor.y + dy };
    const cell = carrying && simulation.cellAt(view.cursor);
    if (!cell || simulation.move(cell, place)) view.select(place);
    view.revealCursor();
  }

  function pressSelected() {
    const cell = simulation.cellAt(view.cursor);
    if (cell) simulation.press(cell);
  }

  function speak() {
    const cell = simulation.cellAt(view.cursor);
    const label = cell && simulation.look(cell).label;
    const what = cell ? `cell, north ${FACINGS[cell.turn]}` : "empty";
    const { x, y } = view.cursor;
    byId("spoken").textContent = `${x}, ${y}: ${what}${label ? `, label ${label}` : ""}`;
  }

  function press(event) {
    const button = BUTTONS[event.key.toLowerCase()];
    const known = button || isPressKey(event) || event.key in ARROWS || event.key === "Enter";
    const onTable = event.target === canvas || event.target === document.body;
    if (!known || !onTable || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    if (button) byId(button).click();
    else if (isPressKey(event)) event.repeat || pressSelected();
    else if (event.key === "Enter") simulation.add(view.cursor);
    else moveCursor(ARROWS[event.key], event.shiftKey);
    speak();
  }

  document.addEventListener("keydown", guarded(press));
  document.addEventListener("keydown", undoOrRedo);
  document.addEventListener("keyup", (event) => isPressKey(event) && simulation.release());
  window.addEventListener("blur", () => simulation.release());
}
