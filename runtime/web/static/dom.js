// Building the page. Everything goes in as text nodes, so that no label or note is ever read as markup.

export const byId = (id) => document.getElementById(id);

export function make(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children.filter(Boolean));
  return node;
}

export function button(text, onclick, ariaLabel = null) {
  return make("button", { type: "button", onclick, ariaLabel }, text);
}

export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

const shown = new WeakMap();

/** Rebuilds a list only when its items change, so that keyboard focus and selections last. */
export function fill(node, items, build) {
  const key = JSON.stringify(items);
  if (shown.get(node) === key) return;
  shown.set(node, key);
  const focused = node.contains(document.activeElement);
  node.replaceChildren(...items.map(build));
  if (focused) (node.querySelector("button, a") ?? node.closest("[tabindex]"))?.focus();
}
