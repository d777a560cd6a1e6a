// Mouse, pen and touch on the table.
import { keyOf } from "./layout.js";
import { guarded } from "./notice.js";

const WHEEL_PIXELS = { 0: 1, 1: 30, 2: 300 }; // By WheelEvent.deltaMode.
const SLOP_PIXELS = 5;
// The second finger of a pinch lands within this time of the first.
const HOLD_MS = 300;

/** The places on a straight line, each sharing an edge with the one before. Without `from`. */
function* walk(from, to) {
  const [wide, high] = [Math.abs(to.x - from.x), Math.abs(to.y - from.y)];
  for (let across = 0, down = 0; across < wide || down < high; ) {
    if ((2 * across + 1) * high < (2 * down + 1) * wide) across++;
    else down++;
    yield {
      x: from.x + across * Math.sign(to.x - from.x),
      y: from.y + down * Math.sign(to.y - from.y),
    };
  }
}

/** `tool()` is "move", "add", "erase" or "press". */
export function listenToPointers(canvas, simulation, view, tool) {
  const pointers = new Map();
  let stroke = null; // What the one pointer that is down is doing.

  const pointOf = (event) => {
    const { left, top } = canvas.getBoundingClientRect();
    return { x: event.clientX - left, y: event.clientY - top };
  };

  function paint(place) {
    view.select(place);
    const cell = simulation.cellAt(place);
    if (tool() === "add") simulation.add(place);
    else if (tool() === "erase" && cell) simulation.remove(cell);
    else if (tool() === "press" && cell) simulation.press(cell);
  }

  /** A button can be held, so it goes down before the pointer lifts. */
  function hold() {
    if (stroke.holds) return;
    stroke.holds = true;
    paint(stroke.place);
  }

  function drag(before, point) {
    const place = view.placeAt(point);
    if (stroke.pans) {
      view.pan(point.x - before.x, point.y - before.y);
    } else if (tool() === "move") {
      // A key may have removed the cell, or begun a new world, under the pointer.
      const held = simulation.cellAt(stroke.cell) === stroke.cell;
      if (held && simulation.move(stroke.cell, place)) view.select(place);
    } else {
      if (tool() === "press") hold();
      const path = [stroke.place, ...walk(stroke.place, place)];
      stroke.place = place;
      if (tool() === "press" && path.length > 1) simulation.release();
      for (const step of path.slice(tool() === "press" ? 1 : 0)) paint(step);
    }
  }

  function pinch(before, point, other) {
    const distance = (from) => Math.max(1, Math.hypot(from.x - other.x, from.y - other.y));
    view.pan((point.x - before.x) / 2, (point.y - before.y) / 2);
    const middle = { x: (point.x + other.x) / 2, y: (point.y + other.y) / 2 };
    view.zoom(distance(point) / distance(before), middle);
  }

  const handlers = {
    pointerdown(event) {
      const point = pointOf(event);
      canvas.setPointerCapture(event.pointerId);
      pointers.set(event.pointerId, point);
      const place = view.placeAt(point);
      const cell = simulation.cellAt(place);
      const pans = event.button !== 0 || (["move", "press"].includes(tool()) && !cell);
      // Nothing changes yet: this finger may be the first of a pinch.
      stroke = pointers.size === 1 ? { start: point, place, cell, pans, moved: false } : null;
      if (stroke && !pans && cell) view.select(place);
      if (!stroke || pans || tool() !== "press") return;
      const begun = stroke;
      if (event.pointerType !== "touch") hold();
      else if (!simulation.takesPattern) setTimeout(() => stroke === begun && hold(), HOLD_MS);
    },

    pointermove(event) {
      const point = pointOf(event);
      const before = pointers.get(event.pointerId);
      if (!before) {
        const overCell = simulation.cellAt(view.placeAt(point));
        const onCells = { move: "grab", press: "pointer" }[tool()];
        canvas.style.cursor = !onCells ? "crosshair" : overCell ? onCells : "";
        return;
      }
      pointers.set(event.pointerId, point);
      if (pointers.size === 2) {
        pinch(
          before,
          point,
          [...pointers.values()].find((other) => other !== point),
        );
      } else if (stroke) {
        const far = Math.hypot(point.x - stroke.start.x, point.y - stroke.start.y) > SLOP_PIXELS;
        // A finger that slides within its tile may still be the first of a pinch.
        stroke.moved ||= far && (stroke.pans || keyOf(view.placeAt(point)) !== keyOf(stroke.place));
        if (stroke.moved) drag(before, point);
      }
    },

    pointerup(event) {
      try {
        if (stroke && !stroke.moved && !stroke.holds && event.button === 0) paint(stroke.place);
      } finally {
        handlers.pointercancel(event);
      }
    },

    pointercancel(event) {
      pointers.delete(event.pointerId);
      stroke = null;
      simulation.release();
    },

    dblclick(event) {
      if (tool() !== "move") return;
      const place = view.placeAt(pointOf(event));
      const cell = simulation.cellAt(place);
      if (cell) simulation.turn(cell);
      else simulation.add(place);
    },

    wheel(event) {
      event.preventDefault();
      // A trackpad's pinch comes as a wheel with Ctrl, in small steps.
      const pixels = event.deltaY * WHEEL_PIXELS[event.deltaMode] * (event.ctrlKey ? 4 : 1);
      view.zoom(Math.exp(-pixels / 600), pointOf(event));
    },

    // Or Chromium takes a quick drag for a fling, and swallows the next tap to stop it.
    touchmove: (event) => event.preventDefault(),
    contextmenu: (event) => event.preventDefault(),
  };
  for (const [type, handler] of Object.entries(handlers)) {
    canvas.addEventListener(type, guarded(handler), { passive: false });
  }
}
