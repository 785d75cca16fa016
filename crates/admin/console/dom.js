// Building the page. Text only ever becomes a text node, so nothing from a user can be markup.

/** @typedef {Node | string | false | undefined} Child */

/**
 * @param {string} id
 * @returns {HTMLElement}
 */
export function byId(id) {
  return /** @type {HTMLElement} */ (document.getElementById(id));
}

/**
 * @param {string} id
 * @returns {HTMLInputElement}
 */
export function input(id) {
  return /** @type {HTMLInputElement} */ (byId(id));
}

/**
 * @template {Element} E
 * @param {E} element
 * @param {Record<string, string | number>} attributes
 * @param {Child[]} children
 * @returns {E}
 */
function fill(element, attributes, children) {
  Object.entries(attributes).forEach(([name, value]) => element.setAttribute(name, String(value)));
  children.forEach((child) => child && element.append(child));
  return element;
}

/**
 * @param {string} name
 * @param {Record<string, string | number>} attributes
 * @param {Child[]} children
 * @returns {HTMLElement}
 */
export function html(name, attributes, ...children) {
  return fill(document.createElement(name), attributes, children);
}

/**
 * @param {string} name
 * @param {Record<string, string | number>} attributes
 * @param {Child[]} children
 * @returns {SVGElement}
 */
export function svg(name, attributes, ...children) {
  return fill(document.createElementNS('http://www.w3.org/2000/svg', name), attributes, children);
}

/**
 * One line, with the whole of it in a tooltip.
 * @param {string} classes
 * @param {string} text
 * @returns {HTMLElement}
 */
export function line(classes, text) {
  return html('div', { class: `clip ${classes}`, title: text }, text);
}

/**
 * @param {string} tone
 * @param {string} word
 * @returns {HTMLElement}
 */
export function tag(tone, word) {
  return html('span', { class: `tag ${tone}` }, word.replace(/_/g, ' '));
}

/**
 * @param {string} text
 * @param {string} label What the button does to whom, for a screen reader.
 * @param {() => void} onclick
 * @returns {HTMLElement}
 */
export function button(text, label, onclick) {
  return Object.assign(html('button', { class: 'danger', 'aria-label': label }, text), { onclick });
}

/** @type {WeakMap<Element, string>} */
const sources = new WeakMap();

/**
 * Shows one element per item. An unchanged item keeps its element, so that the focus or a click is not lost.
 * @template T
 * @param {Element} parent
 * @param {T[]} items
 * @param {(item: T) => Element} render
 */
export function show(parent, items, render) {
  const old = new Map([...parent.children].map((child) => [sources.get(child), child]));
  const wanted = items.map((item) => {
    const source = JSON.stringify(item);
    const element = old.get(source) || render(item);
    old.delete(source);
    sources.set(element, source);
    return element;
  });
  const kept = new Set(wanted);
  [...parent.children].filter((child) => !kept.has(child)).forEach((child) => child.remove());
  wanted.forEach((element, index) => {
    if (parent.children[index] !== element) {
      parent.insertBefore(element, parent.children[index] || null);
    }
  });
}

/** The start of a long list, which a button makes longer. The page then stays small however large the list is. */
export class Excerpt {
  /**
   * @param {string} buttonId
   * @param {() => void} redraw
   */
  constructor(buttonId, redraw) {
    this.button = byId(buttonId);
    this.length = 100;
    this.button.onclick = () => {
      this.length += 400;
      redraw();
    };
  }

  /**
   * @template T
   * @param {T[]} items
   * @returns {T[]}
   */
  of(items) {
    this.button.hidden = items.length <= this.length;
    this.button.textContent = `${(items.length - this.length).toLocaleString('en')} more`;
    return items.slice(0, this.length);
  }
}
