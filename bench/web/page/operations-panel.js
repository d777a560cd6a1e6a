// The program's operations, each with its result in the selected cell's last update.
import { counted, element, isolated, setText } from "./dom.js";
import { Heatmap, short } from "./heatmap.js";
import { tensorName } from "./program.js";

function formula({ result, resultLength, sources, spans, value }, tensors) {
  const part = (id, span) => tensorName(id) + (span < tensors.get(id).length ? `[:${span}]` : "");
  const operands = value === null ? sources.map((id, i) => part(id, spans[i])) : [short(value)];
  return `${part(result, resultLength)} ← ${operands.join(", ") || "random"}`;
}

function facts(program) {
  const rows = {
    Program: isolated(program.name),
    ID: program.id,
    State: counted(program.stateSize, "channel"),
    Period: `${program.periodMs.toLocaleString("en")} ms`,
    Size: counted(program.size, "byte"),
    Work: `${counted(program.work, "unit")} in ${counted(program.operations.length, "operation")}`,
  };
  const pairs = Object.entries(rows).flatMap(([name, value]) => [
    element("dt", {}, name),
    element("dd", {}, value),
  ]);
  return element("dl", { className: "facts" }, ...pairs);
}

export function operationsPanel(simulation) {
  const { operations, tensors } = simulation.program;
  const maps = operations.map(
    (op) => op.resultLength && new Heatmap(formula(op, tensors), op.resultLength),
  );
  const items = operations.map(({ name }, i) =>
    element("li", {}, element("b", {}, name), maps[i] ? maps[i].node : ""),
  );
  const hint = element("p", { className: "hint" });
  return {
    nodes: [
      facts(simulation.program),
      element("h2", {}, "One update"),
      hint,
      element("ol", { className: "listing" }, ...items),
    ],
    show(cell) {
      const update = cell ? simulation.inspect(cell).update : 0;
      const results = update ? simulation.trace(cell) : [];
      for (const [i, map] of maps.entries()) if (map) map.show(results[i] ?? null);
      setText(
        hint,
        update
          ? `Results in the selected cell, at update ${update.toLocaleString("en")}.`
          : "Select a cell that has run to see each result.",
      );
    },
  };
}
