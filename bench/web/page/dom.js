// Making and finding elements. Strings always become text nodes, never markup.

export const byId = (id) => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

/** Leaves equal text alone, so that the user can select it while the cells run. */
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

/** Text from a file, which must not turn the writing direction of what is around it. */
export const isolated = (text) => element("bdi", {}, text);

export const counted = (count, noun) =>
  `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
