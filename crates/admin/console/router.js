// The address holds all that a view shows: `#/view/id?parameters`.

import { query } from './api.js';
import { emit, on } from './bus.js';
import { h } from './dom.js';

/** @import { Parameters } from './api.js' */
/** @import { Content } from './dom.js' */

export const route = read();

addEventListener('hashchange', changed);

/**
 * The address of a view.
 * @param {string} view
 * @param {Parameters} [parameters]
 * @param {string} [id]
 */
export function href(view, parameters = {}, id = '') {
  const address = `#/${view}${id && `/${encodeURIComponent(id)}`}${query(parameters)}`;
  return address.replace(/%(3A|40|2C)/g, decodeURIComponent);
}

/**
 * The present address with some parameters changed.
 * @param {Parameters} changes
 */
export function here(changes) {
  return href(route.view, { ...route.parameters, ...changes }, route.id);
}

/**
 * Changes some parameters. With `replace`, the Back button skips this step.
 * @param {Parameters} changes
 */
export function go(changes, { replace = false } = {}) {
  const address = here(changes);
  if (address === location.hash) return;
  history[replace ? 'replaceState' : 'pushState'](null, '', address);
  changed();
}

/**
 * An element that is built anew whenever one of the named parameters changes.
 * @param {AbortSignal} signal
 * @param {string[]} names
 * @param {(parameters: Record<string, string | undefined>, signal: AbortSignal) => Content} build
 */
export function region(signal, names, build) {
  const element = h('div', { class: 'region' });
  let [shown, life] = ['', new AbortController()];
  const update = () => {
    const wanted = JSON.stringify(names.map((name) => route.parameters[name]));
    if (wanted === shown) return;
    life.abort();
    [shown, life] = [wanted, new AbortController()];
    element.replaceChildren(...h('div', {}, build(route.parameters, life.signal)).childNodes);
  };
  signal.addEventListener('abort', () => life.abort());
  on(['route'], update, signal);
  update();
  return element;
}

function changed() {
  Object.assign(route, read());
  emit('route');
}

function read() {
  const [, view = '', id = '', search = ''] = /^#\/([^/?]*)\/?([^?]*)\??(.*)/.exec(location.hash) ?? [];
  /** @type {Record<string, string | undefined>} */
  const parameters = Object.fromEntries(new URLSearchParams(search));
  return { view: view || 'map', id: unescape(id), parameters };
}

/** @param {string} text */
function unescape(text) {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}
