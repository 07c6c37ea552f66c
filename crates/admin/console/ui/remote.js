// Elements that load what they show, keep it fresh, and say so when they cannot.

import { ApiError, describe, get } from '../api.js';
import { on, paced } from '../bus.js';
import { h, patch } from '../dom.js';
import { number } from '../format.js';
import { notice } from './parts.js';

/** @import { Parameters } from '../api.js' */
/** @import { Content } from '../dom.js' */
/** @import { Page } from '../types.js' */

/**
 * @typedef {object} Freshness
 * @property {string[]} [reload] The topics after which to load again.
 * @property {(event: {group?: string, user?: string}) => boolean} [only] Narrows them.
 * @property {string[]} [redraw] The topics after which to show the same data again.
 * @property {(error: ApiError) => Content} [refused] What to show for some refusals.
 */

/**
 * @template T
 * @param {AbortSignal} signal
 * @param {Freshness & {load: () => Promise<T>, show: (data: T, reload: () => Promise<void>) => Content}} options
 */
export function remote(signal, { load, show, reload = [], only = () => true, redraw = [], refused }) {
  const element = h('div', { class: 'remote', 'aria-busy': 'true' }, h('div', { class: 'loading' }, 'Loading…'));
  /** @type {(() => Content) | null} */
  let content = null;
  let latest = 0;

  const draw = () => content && !signal.aborted && patch(element, content());
  const fetchNow = async () => {
    if (signal.aborted) return;
    const turn = ++latest;
    const next = await load().then(
      (data) => () => show(data, fetchNow),
      // While the server is away the banner says so, and old data is better than none.
      (error) => (error.status === 0 && content) || (() => failure(error)),
    );
    if (turn !== latest) return;
    content = next;
    element.removeAttribute('aria-busy');
    draw();
  };
  const failure = (/** @type {unknown} */ error) => {
    const status = error instanceof ApiError ? error.status : 0;
    const special = error instanceof ApiError && refused?.(error);
    if (special) return special;
    if (status >= 400 && status < 500) return h('p', { class: 'problem', role: 'alert' }, describe(error));
    return notice('This could not be loaded', describe(error), h('br'), h('button', { onclick: fetchNow }, 'Try again'));
  };

  const refresh = paced(700, fetchNow);
  on(reload, (event) => (!event || only(event)) && refresh(), signal);
  on(['sync'], refresh, signal);
  on(['route', ...redraw], draw, signal);
  refresh();
  return element;
}

/**
 * One page of a list at a time.
 * @template {Page<unknown> & {total?: number | null}} P
 * @param {AbortSignal} signal
 * @param {Freshness & {route: string, parameters?: Parameters, limit?: number, show: (page: P) => Content}} options
 */
export function paged(signal, { route, parameters, limit = 100, show, ...freshness }) {
  /** The cursor of each page after the first, up to the one that is shown. @type {string[]} */
  let trail = [];
  const element = remote(signal, {
    ...freshness,
    load: async () => {
      const asked = trail;
      return { asked, page: /** @type {P} */ (await get(route, { ...parameters, limit, cursor: asked.at(-1) })) };
    },
    show: ({ asked, page }, reload) => {
      const button = (/** @type {string} */ label, /** @type {string[] | null} */ to) => {
        const onclick = async () => {
          if (!to) return;
          trail = to;
          await reload();
          element.querySelector('.scroll')?.scrollTo(0, 0);
        };
        // Unlike `disabled`, this does not throw the focus away on the last page.
        return h('button', { 'aria-disabled': String(!to), onclick }, label);
      };
      const first = asked.length * limit;
      return [
        show(page),
        (asked.length > 0 || page.next) && h('nav', { class: 'pager', 'data-key': 'pager', 'aria-label': 'Pages' },
          h('span', {}, `${number(first + 1)} to ${number(first + page.items.length)}`),
          button('Previous', asked.length ? asked.slice(0, -1) : null),
          button('Next', page.next ? [...asked, page.next] : null)),
      ];
    },
  });
  return element;
}
