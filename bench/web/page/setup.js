// The controls that choose what runs: program, layout, scheme and seed, by hand or from a link.
import { byId, element } from "./dom.js";
import { download, fetchBytes, readUpload } from "./files.js";
import { fromDrawing, toCode, toDrawing } from "./layout.js";
import { fromFragment, parseSeed, toFragment } from "./link.js";
import { dismiss, guarded, InputError, quoted, tell } from "./notice.js";

const FIRST = { program: "firefly", layout: "disc:3" };
// Menu entries that no shipped program or preset can be called.
const UPLOADED = "/uploaded";
const OWN = "/own";
const EMPTY = "/empty";
const ADDRESS_DELAY_MS = 300;

export class Setup {
  #simulation;
  #catalogue;
  #onLayout;
  #presets = new Map([[EMPTY, []]]);
  #upload = null;
  #requests = 0;
  #timer;

  /** `onLayout` is called when the whole layout has been replaced. */
  constructor(simulation, catalogue, onLayout) {
    this.#simulation = simulation;
    this.#catalogue = catalogue;
    this.#onLayout = onLayout;
    this.#fillMenus();
  }

  /** Starts what the address asks for or, failing that, the paper's fireflies. */
  async begin() {
    dismiss();
    if (location.hash) await guarded(() => this.#followLink())();
    if (!this.#simulation.program) {
      const poses = this.#presets.get(FIRST.layout);
      this.#simulation.start({ ...(await this.#fetch(FIRST.program)), poses });
      this.#onLayout();
    }
    this.#refresh();
    this.#listen();
  }

  #fillMenus() {
    const { programs, layouts } = this.#catalogue;
    byId("program").append(...programs.map((name) => new Option(name)));
    const own = Object.assign(new Option("Your own", OWN), { hidden: true, disabled: true });
    byId("layout").append(own, new Option("Empty table", EMPTY));
    for (const [label, drawings] of Object.entries(layouts)) {
      const options = Object.keys(drawings).map((name) => new Option(name));
      byId("layout").append(element("optgroup", { label }, ...options));
      for (const [name, text] of Object.entries(drawings))
        this.#presets.set(name, fromDrawing(text));
    }
  }

  #listen() {
    const simulation = this.#simulation;
    // Whatever came of an action, the controls end up showing what runs.
    const on = (target, type, action) =>
      target.addEventListener(type, async (event) => {
        dismiss();
        await guarded(action)(event);
        this.#refresh();
      });
    on(byId("program"), "change", ({ target }) => this.#chooseProgram(target.value));
    on(byId("layout"), "change", ({ target }) => {
      simulation.start({ poses: this.#presets.get(target.value) });
      this.#onLayout();
    });
    on(byId("scheme"), "change", ({ target }) => simulation.setScheme(target.value));
    on(byId("seed"), "change", ({ target }) =>
      explained("The seed is unchanged", () =>
        simulation.start({ seed: parseSeed(target.value.trim()) }),
      ),
    );
    on(byId("upload"), "click", () => byId("file").click());
    on(byId("file"), "change", ({ target }) => {
      const [file] = target.files;
      target.value = ""; // Or choosing the same file again, rebuilt, would be no change.
      return this.#takeUpload(file);
    });
    on(byId("save"), "click", () => this.#saveLayout());
    on(byId("share"), "click", () => this.#copyLink());
    on(window, "hashchange", () => location.hash && this.#followLink());
    on(window, "drop", (event) => {
      event.preventDefault();
      return this.#takeUpload(event.dataTransfer.files[0]);
    });
    window.addEventListener("dragover", (event) => event.preventDefault());
    simulation.addEventListener("edit", () => {
      clearTimeout(this.#timer);
      this.#timer = setTimeout(() => this.#writeAddress(), ADDRESS_DELAY_MS);
    });
  }

  #refresh() {
    const { shipped, bytes, seed, scheme } = this.#simulation.setup;
    if (!shipped && this.#upload?.bytes !== bytes) {
      this.#upload?.option.remove();
      const option = new Option(`${this.#simulation.program.name} (uploaded)`, UPLOADED);
      byId("program").append(option);
      this.#upload = { bytes, option };
    }
    byId("program").value = shipped ?? UPLOADED;
    byId("scheme").value = scheme;
    byId("seed").value = seed;
    this.#nameLayout();
  }

  #nameLayout() {
    const { cells } = this.#simulation;
    const code = toCode(cells);
    const same = ([, poses]) => poses.length === cells.length && toCode(poses) === code;
    const presets = [...this.#presets];
    // Two presets can be the same shape: the one that the user chose keeps its name.
    const chosen = presets.filter(([name]) => name === byId("layout").value);
    byId("layout").value = [...chosen, ...presets].find(same)?.[0] ?? OWN;
  }

  #writeAddress() {
    history.replaceState(null, "", toFragment(this.#simulation.setup));
    this.#nameLayout();
  }

  async #fetch(shipped) {
    return { shipped, bytes: await fetchBytes(`programs/${encodeURIComponent(shipped)}.nca`) };
  }

  /** Starts with the changes once they have come, unless the user has asked for others since. */
  async #startWith(coming, source) {
    const request = ++this.#requests;
    const changes = await coming;
    if (request === this.#requests) this.#simulation.start(changes, source);
  }

  #chooseProgram(name) {
    return this.#startWith(name === UPLOADED ? { bytes: this.#upload.bytes } : this.#fetch(name));
  }

  async #takeUpload(file) {
    if (!file) return;
    const reading = readUpload(file, this.#catalogue.maxProgramBytes);
    await this.#startWith(
      reading.then((bytes) => ({ bytes })),
      quoted(file.name),
    );
    tell(`All cells now have ${quoted(this.#simulation.program.name)}.`);
  }

  #followLink() {
    clearTimeout(this.#timer);
    return explained("This link does not work", async () => {
      const setup = fromFragment(location.hash, this.#catalogue);
      const program = Promise.resolve(setup.shipped ? this.#fetch(setup.shipped) : {});
      await this.#startWith(
        program.then((fetched) => ({ ...setup, ...fetched })),
        "its program",
      );
      this.#onLayout();
    });
  }

  #saveLayout() {
    const { cells, seed } = this.#simulation;
    if (cells.length === 0) throw new InputError("There are no cells to save. Add some first.");
    const usage = `; cellbench --emulate layout.txt --seed ${seed}\n`;
    download("layout.txt", usage + toDrawing(cells));
  }

  async #copyLink() {
    this.#writeAddress();
    try {
      await navigator.clipboard.writeText(location.href);
      tell("Link copied. It restores this layout, program and seed.");
    } catch {
      tell("The address bar now holds the link: copy it from there.");
    }
  }
}

async function explained(consequence, action) {
  try {
    await action();
  } catch (error) {
    if (!(error instanceof InputError)) throw error;
    throw new InputError(`${consequence}: ${error.message.replace(/\.?$/, ".")}`);
  }
}
