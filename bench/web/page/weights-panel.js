// The program's read-only tensors, as heat maps.
import { counted, element } from "./dom.js";
import { Heatmap } from "./heatmap.js";

/** The file gives a tensor no shape, but a product that uses all of it does. */
function columnsOf(tensor, operations) {
  for (const { product, sources } of operations) {
    if (!product) continue;
    const { m, k, n } = product;
    if (sources[1] === tensor.id && k * n === tensor.length) return n > 1 ? n : null;
    if (sources[0] === tensor.id && m * k === tensor.length) return k > 1 ? k : null;
  }
  return null;
}

function heatmapOf(tensor, operations) {
  const users = operations.filter(({ sources }) => sources.includes(tensor.id));
  const uses = [...new Set(users.map(({ name }) => name))].join(", ");
  const title = uses ? `${tensor.name} · ${uses}` : tensor.name;
  const map = new Heatmap(title, tensor.length, columnsOf(tensor, operations));
  map.show(tensor.weights);
  return map.node;
}

export function weightsPanel({ program }) {
  const tensors = [...program.tensors.values()].filter((tensor) => tensor.weights);
  const summary = `${counted(program.weightCount, "weight")} in ${counted(tensors.length, "read-only tensor")}, the same in every cell.`;
  const nodes = [element("p", { className: "lead" }, summary)];
  if (tensors.length) {
    nodes.push(
      element("p", { className: "hint" }, "Each has its own scale. Point at a weight to read it."),
      element("div", { className: "scale" }, "negative", element("span"), "positive"),
      ...tensors.map((tensor) => heatmapOf(tensor, program.operations)),
    );
  }
  return { nodes, show() {} };
}
