// The Press tool and the tilt pad, which show only for a program that can sense them.
import { byId, setText } from "./dom.js";
import { ARROWS } from "./keys.js";

const STEEPEST = 0.5; // The sine of 30°.
const KEY_STEP = STEEPEST / 4;
const LEVEL_WITHIN = STEEPEST / 6;
const HINTS = new Map([
  ["life", "Press tiles to draw a pattern. It starts 3 s after your last press."],
  ["ripple", "Press a tile to drop a stone. Tilt the table, and the ring runs downhill."],
  ["picture", "Press a tile to turn the picture. Move, add or erase tiles, and it adapts."],
]);

export function listenToSenseControls(simulation) {
  let shown;
  function showControls() {
    const { program } = simulation;
    if (program === shown) return;
    shown = program;
    const press = byId("press");
    if (program.readsButtons) press.checked = true;
    else if (press.checked) byId("tool").querySelector("input").checked = true;
    press.parentElement.hidden = !program.readsButtons;
    byId("slope").hidden = !program.readsAcceleration;
    const hint = HINTS.get(simulation.setup.shipped);
    byId("hint").hidden = !hint;
    setText(byId("hint"), hint ?? "");
  }
  simulation.addEventListener("edit", showControls);
  showControls();
  listenToPad(byId("tilt"), simulation);
}

function listenToPad(pad, simulation) {
  function tilt(wantedX, wantedY) {
    const wanted = Math.hypot(wantedX, wantedY);
    const scale = wanted < LEVEL_WITHIN ? 0 : Math.min(1, STEEPEST / wanted);
    const [x, y] = [wantedX * scale, wantedY * scale];
    simulation.tilt({ x, y });
    pad.style.setProperty("--x", x / STEEPEST);
    pad.style.setProperty("--y", y / STEEPEST);
    const degrees = Math.round((Math.asin(wanted * scale) * 180) / Math.PI);
    setText(byId("tilt-text"), degrees ? `Tilt ${degrees}°` : "Level");
  }

  function follow(event) {
    if (!pad.hasPointerCapture(event.pointerId)) return;
    const { left, top, width } = pad.getBoundingClientRect();
    const along = (pixels) => (pixels / width - 0.5) * 2.6 * STEEPEST;
    tilt(along(event.clientX - left), along(event.clientY - top));
  }

  pad.addEventListener("pointerdown", (event) => {
    pad.setPointerCapture(event.pointerId);
    follow(event);
  });
  pad.addEventListener("pointermove", follow);
  pad.addEventListener("keydown", (event) => {
    const { x, y } = simulation.downhill;
    const [dx, dy] = ARROWS[event.key] ?? [];
    if (event.key === "Enter" || event.key === " ") tilt(0, 0);
    else if (event.key in ARROWS) tilt(x + dx * KEY_STEP, y + dy * KEY_STEP);
    else return;
    event.preventDefault();
  });
}
