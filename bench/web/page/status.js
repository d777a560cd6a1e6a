// The words around the table: how the run stands, and what the cells think that they form.
import { byId, counted, isolated, setText } from "./dom.js";

export function showStatus(simulation, pacer) {
  const { cells, timeUs } = simulation;
  const time =
    simulation.scheme === "lockstep"
      ? counted(Math.floor(timeUs / simulation.periodUs), "step")
      : `${(timeUs / 1e6).toFixed(2)} s`;
  const slow = pacer.shortfall === null ? [] : [`reaching ${pacer.shortfall.toPrecision(2)}×`];
  setText(byId("status"), [...slow, counted(cells.length, "cell"), time].join(" · "));
  byId("empty").hidden = cells.length > 0;
  showVerdict(simulation, cells);
}

function showVerdict(simulation, cells) {
  const votes = new Map();
  for (const cell of simulation.program.labels.length ? cells : []) {
    const { label } = simulation.look(cell);
    if (label !== undefined) votes.set(label, (votes.get(label) ?? 0) + 1);
  }
  const [winner] = [...votes].sort((a, b) => b[1] - a[1]);
  byId("verdict").hidden = !winner;
  if (!winner) return;
  const [label, count] = winner;
  const share = `${count.toLocaleString("en")} of ${counted(cells.length, "cell")}`;
  byId("verdict").replaceChildren(`${share} ${count === 1 ? "says" : "say"} `, isolated(label));
}
