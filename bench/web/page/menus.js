// The controls that choose what runs: program, upload, layout, scheme, seed and speed.
import { byId, element } from "./dom.js";
import { readUpload } from "./files.js";
import { toCode, undrawn, upright } from "./layout.js";
import { parseSeed } from "./link.js";
import { dismiss, explained, guarded, quoted, tell } from "./notice.js";

// Menu entries that no shipped program or preset can be called.
const UPLOADED = "/uploaded";
const OWN = "/own";
const EMPTY = "/empty";
const TURNED = "The tiles were turned upright, as this program needs.";

export class Menus {
  #workspace;
  #catalogue;
  #presets;
  #upload = null;

  constructor(workspace, catalogue) {
    this.#workspace = workspace;
    this.#catalogue = catalogue;
    this.#presets = new Map([[EMPTY, []], ...catalogue.presets]);
    byId("program").append(...[...catalogue.programs.keys()].map((name) => new Option(name, name)));
    const own = Object.assign(new Option("Your own", OWN), { hidden: true, disabled: true });
    byId("layout").append(own, new Option("Empty table", EMPTY));
    for (const [label, drawings] of Object.entries(catalogue.layouts)) {
      const options = Object.keys(drawings).map((name) => new Option(name, name));
      byId("layout").append(element("optgroup", { label }, ...options));
    }
    this.#refresh();
  }

  listen() {
    const workspace = this.#workspace;
    // Whatever came of an action, the controls end up showing what runs.
    const on = (target, type, action) =>
      target.addEventListener(type, async (event) => {
        dismiss();
        await guarded(action)(event);
        this.#refresh();
      });
    on(byId("program"), "change", ({ target }) => this.#chooseProgram(target.value));
    on(byId("layout"), "change", ({ target }) =>
      workspace.choose({ poses: this.#presets.get(target.value) }),
    );
    on(byId("scheme"), "change", ({ target }) => workspace.simulation.setScheme(target.value));
    on(byId("seed"), "change", ({ target }) =>
      explained("The seed is unchanged", () =>
        workspace.choose({ seed: parseSeed(target.value.trim()) }),
      ),
    );
    on(byId("speed"), "input", ({ target }) => workspace.setSpeed(2 ** target.value));
    on(byId("upload"), "click", () => byId("file").click());
    on(byId("file"), "change", ({ target }) => {
      const [file] = target.files;
      target.value = ""; // Or choosing the same file again, rebuilt, would be no change.
      return this.#takeUpload(file);
    });
    on(window, "drop", (event) => {
      event.preventDefault();
      return this.#takeUpload(event.dataTransfer.files[0]);
    });
    window.addEventListener("dragover", (event) => event.preventDefault());
    workspace.addEventListener("settled", () => this.#refresh());
  }

  #refresh() {
    const { shipped, file, bytes, seed, scheme, speed, poses } = this.#workspace.setup;
    if (!shipped && this.#upload?.bytes !== bytes) {
      this.#upload?.option.remove();
      const option = new Option(`${this.#workspace.simulation.program.name} (uploaded)`, UPLOADED);
      byId("program").append(option);
      this.#upload = { bytes, file, option };
    }
    byId("program").value = shipped ?? UPLOADED;
    byId("layout").value = this.#nameOf(poses);
    byId("scheme").value = scheme;
    Object.assign(byId("seed"), { value: seed, defaultValue: seed });
    const speedText = `${speed < 1 ? `1/${1 / speed}` : speed}×`;
    Object.assign(byId("speed"), { value: Math.log2(speed), ariaValueText: speedText });
    byId("speed-text").textContent = speedText;
  }

  #nameOf(poses) {
    const code = toCode(undrawn(poses));
    const same = ([, preset]) =>
      preset.length === poses.length && [preset, upright(preset)].map(toCode).includes(code);
    const presets = [...this.#presets];
    // Two presets can be the same shape: the one that the user chose keeps its name.
    const chosen = presets.filter(([name]) => name === byId("layout").value);
    return [...chosen, ...presets].find(same)?.[0] ?? OWN;
  }

  #chooseProgram(name) {
    const chosen = name === UPLOADED ? this.#upload : this.#catalogue.programs.get(name);
    const { bytes, file, layout } = chosen;
    // The user's own drawing stays, whatever would suit the program.
    const fitting = layout && byId("layout").value !== OWN ? this.#presets.get(layout) : null;
    const program = { shipped: name === UPLOADED ? undefined : name, bytes, file };
    const turned = this.#run(fitting ? { ...program, poses: upright(fitting) } : program);
    if (turned) tell(TURNED);
  }

  async #takeUpload(file) {
    if (!file) return;
    const bytes = await readUpload(file, this.#catalogue.maxProgramBytes);
    const turned = this.#run({ bytes, file: file.name }, quoted(file.name));
    const { name } = this.#workspace.simulation.program;
    tell(`All cells now have ${quoted(name)}.${turned ? ` ${TURNED}` : ""}`);
  }

  /** Runs another program, by default on the same tiles. Returns whether they had to be turned. */
  #run(program, source) {
    const poses = undrawn(this.#workspace.setup.poses);
    return this.#workspace.choose({ poses, ...program }, source);
  }
}
