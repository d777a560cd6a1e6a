// Taking the work elsewhere: Save layout and Copy link.
import { byId } from "./dom.js";
import { download } from "./files.js";
import { toDrawing } from "./layout.js";
import { guarded, InputError, tell } from "./notice.js";

const LOOPBACK = /^(127\.[\d.]+|\[::1\]|(.*\.)?localhost)$/;
// A file's name that means only itself in every shell.
const PLAIN_FILE = /^\w[\w.-]*\.nca$/;

export function listenToSharing(workspace) {
  for (const [id, action] of Object.entries({ save: saveLayout, share: copyLink })) {
    const listener = guarded(() => action(workspace));
    byId(id).addEventListener("click", listener);
  }
}

function saveLayout(workspace) {
  const { poses, seed, shipped, file } = workspace.setup;
  if (poses.length === 0) throw new InputError("There are no cells to save. Add some first.");
  const program = shipped ?? (PLAIN_FILE.test(file) ? file : "program.nca");
  const usage = `; cellbench --emulate layout.txt --program ${program} --seed ${seed}\n`;
  download("layout.txt", usage + toDrawing(poses));
  if (poses.some((pose) => pose.drawn)) {
    tell("A layout file holds only the tiles. To keep the pattern too, use Copy link.");
  }
}

async function copyLink(workspace) {
  const outcome = await copy(workspace.link());
  const { program, takesPattern } = workspace.simulation;
  const parts = [
    ...["program", "layout", "seed", "speed"],
    ...(program.readsAcceleration ? ["tilt"] : []),
    ...(takesPattern ? ["pattern that you drew"] : []),
  ];
  const sentences = [
    outcome,
    `It starts the cells afresh, with the ${new Intl.ListFormat("en-GB").format(parts)}.`,
    program.readsButtons && !takesPattern && "Your presses are not in it.",
    LOOPBACK.test(location.hostname) &&
      "It works only on this computer: for others, publish the page with “cellbench web --export site”.",
  ];
  tell(sentences.filter(Boolean).join(" "));
}

async function copy(link) {
  try {
    await navigator.clipboard.writeText(link);
    return "Link copied.";
  } catch {
    return "The address bar holds the link: copy it from there.";
  }
}
