// What the site offers: the shipped programs with their traits, the preset layouts, and the limits.
import { fetchBytes } from "./files.js";
import { fromDrawing } from "./layout.js";

/**
 * catalogue.json, with `programs` and `presets` as maps by name. The programs' bytes come along,
 * so that no later choice has to wait, or can be overtaken by another.
 */
export async function loadCatalogue() {
  const catalogue = JSON.parse(new TextDecoder().decode(await fetchBytes("catalogue.json")));
  const programs = Object.entries(catalogue.programs).map(async ([name, traits]) => {
    const bytes = await fetchBytes(`programs/${name}.nca`);
    return [name, { ...traits, shapes: traits.shapes.map(fromDrawing), bytes }];
  });
  const drawings = Object.values(catalogue.layouts).flatMap(Object.entries);
  return {
    ...catalogue,
    programs: new Map(await Promise.all(programs)),
    presets: new Map(drawings.map(([name, text]) => [name, fromDrawing(text)])),
  };
}
