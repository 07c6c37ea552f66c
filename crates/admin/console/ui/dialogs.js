// Questions and passing remarks.

import { describe } from '../api.js';
import { h } from '../dom.js';

/** @import { Content } from '../dom.js' */

export const toasts = h('div', { class: 'toasts', 'aria-live': 'polite' });

/**
 * Shows a modal dialog, and says whether the reader chose its `action`.
 * @param {string} title
 * @param {Content} content
 * @param {string} [action]
 * @returns {Promise<boolean>}
 */
export function dialog(title, content, action) {
  const element = h('dialog', { 'aria-label': title },
    h('h2', {}, title), content,
    h('form', { method: 'dialog', class: 'row end' },
      h('button', {}, action ? 'Cancel' : 'Close'),
      action && h('button', { class: 'danger', value: 'yes' }, action)));
  document.body.appendChild(element).showModal();
  return new Promise((resolve) => {
    element.onclose = () => {
      element.remove();
      resolve(element.returnValue === 'yes');
    };
  });
}

/** @param {...Content} content */
export function toast(...content) {
  const element = h('p', {}, content);
  toasts.replaceChildren(element);
  setTimeout(() => element.remove(), 8000);
  return element;
}

/**
 * Runs something that the reader asked for, and tells them if it fails.
 * @param {() => Promise<unknown>} action
 */
export async function attempt(action) {
  try {
    await action();
  } catch (error) {
    toast(describe(error)).className = 'bad';
  }
}
