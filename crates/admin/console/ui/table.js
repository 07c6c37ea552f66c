// Tables whose rows lead somewhere.

import { h } from '../dom.js';

/** @import { Content } from '../dom.js' */

/**
 * With `link`, the first cell is the row's link, and the arrow keys step from row to row.
 * @template T
 * @param {T[]} items
 * @param {object} options
 * @param {Record<string, (item: T) => Content>} options.columns
 * @param {Content} options.empty
 * @param {(item: T) => string} [options.link]
 * @param {(item: T) => boolean} [options.isCurrent]
 * @param {(item: T) => string} [options.key]
 */
export function table(items, { columns, empty, link, isCurrent, key }) {
  if (!items.length) return empty;
  const current = items.find((item) => isCurrent?.(item));
  const row = (/** @type {T} */ item) => {
    const [first, ...rest] = Object.values(columns).map((cell) => cell(item));
    // The table is one stop for the Tab key.
    const tabindex = item === (current ?? items[0]) ? 0 : -1;
    return h('tr', { 'data-key': key?.(item), 'aria-current': item === current && 'true', onclick: link && open },
      h('td', {}, link ? h('a', { href: link(item), class: 'step', tabindex }, first) : first),
      rest.map((cell) => h('td', {}, cell)));
  };
  return h('div', { class: 'scroll', 'data-key': 'table', onkeydown: step },
    h('table', { class: link && 'linked' },
      h('thead', {}, h('tr', {}, Object.keys(columns).map((title) => h('th', { scope: 'col' }, title)))),
      h('tbody', {}, items.map(row))));
}

/**
 * Moves the focus among the `.step` elements of the handler's element, and gives the one that got it.
 * @param {KeyboardEvent} event
 */
export function step(event) {
  const list = /** @type {HTMLElement} */ (event.currentTarget);
  const steps = [.../** @type {NodeListOf<HTMLElement>} */ (list.querySelectorAll('.step'))];
  const at = steps.findIndex((element) => element === event.target);
  const to = { ArrowDown: at + 1, ArrowUp: at - 1, Home: 0, End: steps.length - 1 }[event.key];
  if (at < 0 || to === undefined) return undefined;
  event.preventDefault();
  steps[to]?.focus();
  return steps[to];
}

/** @param {MouseEvent} event */
function open({ target, currentTarget }) {
  if (/** @type {Element} */ (target).closest('a') || getSelection()?.toString()) return;
  const link = /** @type {Element} */ (currentTarget).querySelector('a');
  link?.focus();
  link?.click();
}
