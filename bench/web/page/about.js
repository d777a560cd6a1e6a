// The strip under the table: what the program needs and knows, what its cells say, and any reason
// not to believe them.
import { byId, counted, isolated, setText } from "./dom.js";
import { matches, pieces } from "./shapes.js";

export class About {
  #simulation;
  #stale = true;
  #doubtful = false;

  constructor(simulation) {
    this.#simulation = simulation;
    simulation.addEventListener("edit", () => (this.#stale = true));
  }

  show() {
    if (this.#stale) this.#showProgram();
    this.#stale = false;
    this.#showVerdict();
  }

  #showProgram() {
    const { traits, cells, program } = this.#simulation;
    const turned = program.upright ? cells.filter((cell) => cell.turn).length : 0;
    const caution = turned
      ? `${counted(turned, "tile")} ${turned === 1 ? "is" : "are"} not upright, so the program only guesses.`
      : doubtAboutShapes(cells, traits.shapes, program);
    this.#doubtful = Boolean(caution);
    setText(byId("caution"), caution);
    setText(byId("hint"), traits.about || describeUpload(program));
    byId("straighten").hidden = !turned;
    byId("plant").hidden = !program.seedState;
  }

  #showVerdict() {
    const { cells, program } = this.#simulation;
    const votes = new Map();
    for (const cell of program.labels.length ? cells : []) {
      const { label } = this.#simulation.look(cell);
      if (label !== undefined) votes.set(label, (votes.get(label) ?? 0) + 1);
    }
    const [winner] = [...votes].sort((a, b) => b[1] - a[1]);
    const verdict = byId("verdict");
    verdict.hidden = !winner;
    if (!winner) return;
    const [label, count] = winner;
    const share = `${count.toLocaleString("en")} of ${counted(cells.length, "cell")}`;
    const [one, several] = this.#doubtful ? ["guesses", "guess"] : ["says", "say"];
    verdict.classList.toggle("doubtful", this.#doubtful);
    verdict.replaceChildren(`${share} ${count === 1 ? one : several} `, isolated(label));
  }
}

function doubtAboutShapes(cells, shapes, { labels, upright }) {
  if (shapes.length === 0) return "";
  const found = pieces(cells).map((piece) => matches(piece, shapes, upright));
  const subject = found.length === 1 ? "This shape" : "One of these shapes";
  if (found.some((indices) => indices.length === 0)) {
    return `${subject} is new to the program, so it only guesses.`;
  }
  const twins = found.find((indices) => indices.length > 1);
  return twins ? `${subject} may be ${twins.map((i) => labels[i]).join(" or ")}.` : "";
}

function describeUpload({ labels }) {
  const limit = labels.length
    ? ` It gives any shape one of its ${counted(labels.length, "label")}, even a shape that it was not trained on.`
    : "";
  return `An uploaded program.${limit}`;
}
