// The selected cell: its LEDs, its state, what it received, its outputs and its buffers.
import { element, isolated, setText } from "./dom.js";
import { colourOf, Heatmap, largestSize, short } from "./heatmap.js";
import { FACINGS } from "./keys.js";
import { PORTS } from "./simulation.js";
import { TilePainter } from "./tiles.js";

const PORTRAIT_PIXELS = 224;
const ONE_TILE = { left: 0, top: 0, width: 1, height: 1 };
const heading = (text) => element("h2", {}, text);
const hint = (text) => element("p", { className: "hint" }, text);

// Each part below makes its nodes once, and returns them with a function that fills them in.

function portrait(simulation) {
  const canvas = element("canvas", { width: PORTRAIT_PIXELS, height: PORTRAIT_PIXELS });
  const painter = new TilePainter();
  const names = ["Chip", "Place", "Update", ...(simulation.program.labels.length ? ["Label"] : [])];
  const fields = names.map((name) => element("dd", { id: `cell-${name.toLowerCase()}` }));
  const list = names.flatMap((name, i) => [element("dt", {}, name), fields[i]]);
  return {
    nodes: [element("div", { className: "portrait" }, canvas, element("dl", {}, ...list))],
    show(cell, { update }) {
      const { leds, label } = simulation.look(cell);
      const pen = canvas.getContext("2d");
      const corner = { x: 0, y: 0 };
      pen.clearRect(0, 0, PORTRAIT_PIXELS, PORTRAIT_PIXELS);
      painter.paint(pen, [{ ...corner, turn: cell.turn, leds }], ONE_TILE, corner, PORTRAIT_PIXELS);
      const place = `${cell.x}, ${cell.y} · north ${FACINGS[cell.turn]}`;
      const texts = [cell.id, place, update.toLocaleString("en"), label ?? "none yet"];
      for (const [i, field] of fields.entries()) setText(field, texts[i]);
    },
  };
}

function states({ stateSize }) {
  const columns = ["own", ...PORTS, "state"];
  const senders = columns.map(() => element("small"));
  const head = columns.map((name, i) => element("th", { scope: "col" }, name, senders[i]));
  const grid = Array.from({ length: stateSize }, () => columns.map(() => element("td")));
  const rows = grid.map((row, i) => element("tr", {}, element("th", { scope: "row" }, i), ...row));
  const table = element(
    "table",
    { className: "states" },
    element("thead", {}, element("tr", {}, element("th"), ...head)),
    element("tbody", {}, ...rows),
  );
  return {
    nodes: [heading("Received states → new state"), table],
    show(_cell, { state, inputs = Array(1 + PORTS.length).fill([]), senders: ids = [] }) {
      const vectors = [...inputs, state];
      // Half strength at most, so that the numbers stay readable.
      const scale = 2.5 * Math.max(1, ...vectors.map(largestSize));
      const notes = ["before", ...PORTS.map((_, port) => ids[port]?.slice(-4) ?? "none"), "now"];
      for (const [column, vector] of vectors.entries()) {
        setText(senders[column], notes[column]);
        for (const [channel, row] of grid.entries()) {
          const value = vector[channel];
          setText(row[column], value === undefined ? "·" : short(value));
          row[column].classList.toggle("absent", notes[column] === "none");
          row[column].style.background = `rgb(${colourOf(value ?? 0, scale)})`;
        }
      }
    },
  };
}

/** A bar for each class, from the lowest score to the highest. */
function scoreBars(simulation, output) {
  const labels = simulation.program.labels.slice(0, output.length);
  const bars = labels.map(() => element("div", { className: "bar" }));
  const numbers = labels.map(() => element("span"));
  const rows = labels.flatMap((label, i) => [isolated(label), bars[i], numbers[i]]);
  return {
    nodes: [element("div", { className: "bars" }, ...rows)],
    show(cell, { tensor }) {
      const scores = tensor?.(output.tensor).subarray(0, labels.length) ?? [];
      const [least, most] = [Math.min(0, ...scores), Math.max(...scores)];
      const { label } = simulation.look(cell);
      for (const [i, bar] of bars.entries()) {
        bar.style.width = `${2 + 98 * ((scores[i] - least) / (most - least) || 0)}%`;
        bar.classList.toggle("best", labels[i] === label);
        setText(numbers[i], i < scores.length ? short(scores[i]) : "·");
      }
    },
  };
}

function strip(title, id, length) {
  const map = new Heatmap(title, length);
  return {
    nodes: [map.node],
    show: (_cell, { tensor }) => map.show(tensor?.(id).subarray(0, length) ?? null),
  };
}

export function cellPanel(simulation) {
  const { outputs, labels, tensors } = simulation.program;
  const fixed = (...nodes) => ({ nodes, show() {} });
  const parts = [
    portrait(simulation),
    states(simulation.program),
    fixed(...(outputs.length ? [heading("Outputs")] : [])),
    ...outputs.map((output) =>
      output.name === "scores" && labels.length
        ? scoreBars(simulation, output)
        : strip(isolated(output.name), output.tensor, output.length),
    ),
    fixed(
      heading("Buffer tensors"),
      hint("As the update left them. Buffers share memory, so Operations shows each result."),
    ),
    ...[...tensors.values()].filter((t) => !t.weights).map((t) => strip(t.name, t.id, t.length)),
  ];
  const details = element("div", {}, ...parts.flatMap((part) => part.nodes));
  const invitation = element("p", { className: "lead" }, "Select a cell to look inside it.");
  return {
    nodes: [invitation, details],
    show(cell) {
      invitation.hidden = Boolean(cell);
      details.hidden = !cell;
      if (!cell) return;
      const inside = simulation.inspect(cell);
      for (const part of parts) part.show(cell, inside);
    },
  };
}
