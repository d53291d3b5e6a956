// Making the page's elements. All text goes in as text, and never as markup.

const SLIDER_POSITIONS = 200;

export const byId = (id) => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

export const fromTemplate = (id) => byId(id).content.firstElementChild.cloneNode(true);

export const options = (pairs) => pairs.map(([value, text]) => new Option(text, value));

export const fillSelect = (select, pairs) => select.replaceChildren(...options(pairs));

export const withUnit = ({ name, unit }) => (unit ? `${name} (${unit})` : name);

export function slider([min, max], value) {
  return element("input", { type: "range", min, max, step: (max - min) / SLIDER_POSITIONS, value });
}

/** Leave a text that is unchanged, so that it can be selected, and a click on it is not lost in Safari. */
export function setText(holder, text) {
  if (holder.textContent !== text) holder.textContent = text;
}
