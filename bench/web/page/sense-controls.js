// The Press tool and the tilt pad, which show only for a program that can sense them.
import { byId, setText } from "./dom.js";
import { STEEPEST } from "./hands.js";
import { ARROWS } from "./keys.js";

const KEY_STEP = STEEPEST / 4;
const LEVEL_WITHIN = STEEPEST / 6;

export function listenToSenseControls(simulation) {
  let shown;
  function showControls() {
    const { program, downhill } = simulation;
    showTilt(downhill);
    if (program === shown) return;
    shown = program;
    const press = byId("press");
    if (program.readsButtons) press.checked = true;
    else if (press.checked) byId("tool").querySelector("input").checked = true;
    press.parentElement.hidden = !program.readsButtons;
    byId("slope").hidden = !program.readsAcceleration;
    byId("clear").hidden = !simulation.takesPattern;
  }
  simulation.addEventListener("edit", showControls);
  showControls();
  listenToPad(byId("tilt"), simulation);
}

function showTilt({ x, y }) {
  byId("tilt").style.setProperty("--x", x / STEEPEST);
  byId("tilt").style.setProperty("--y", y / STEEPEST);
  const degrees = Math.round((Math.asin(Math.hypot(x, y)) * 180) / Math.PI);
  setText(byId("tilt-text"), degrees ? `Tilt ${degrees}°` : "Level");
}

function listenToPad(pad, simulation) {
  function tilt(x, y) {
    const wanted = Math.hypot(x, y);
    const scale = wanted < LEVEL_WITHIN ? 0 : Math.min(1, STEEPEST / wanted);
    const inThousandths = (sine) => Math.round(1000 * sine * scale) / 1000;
    simulation.tilt({ x: inThousandths(x), y: inThousandths(y) });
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
