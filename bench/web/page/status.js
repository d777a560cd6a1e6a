// The status line: how the run stands.
import { byId, counted, setText } from "./dom.js";

export function showStatus(simulation, pacer) {
  const { cells, timeUs } = simulation;
  const time =
    simulation.scheme === "lockstep"
      ? counted(Math.floor(timeUs / simulation.periodUs), "step")
      : `${(timeUs / 1e6).toFixed(2)} s`;
  const slow = pacer.shortfall === null ? [] : [`reaching ${pacer.shortfall.toPrecision(2)}×`];
  setText(byId("status"), [...slow, counted(cells.length, "cell"), time].join(" · "));
  byId("empty").hidden = cells.length > 0;
}
