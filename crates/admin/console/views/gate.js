// What shows until the server has let us in.

import { token } from '../api.js';
import { on } from '../bus.js';
import { connection } from '../connection.js';
import { h } from '../dom.js';
import { notice } from '../ui/parts.js';

/** @param {AbortSignal} signal */
export function gateView(signal) {
  const element = h('div', { class: 'gate' });
  const update = () => {
    const { state, cause } = connection;
    if (state === 'locked') element.replaceChildren(tokenForm());
    else if (state === 'away') element.replaceChildren(notice('The console cannot get in', cause, ' It keeps trying.'));
    else element.replaceChildren(h('div', { class: 'loading' }, 'Connecting…'));
    queueMicrotask(() => element.querySelector('input')?.focus());
  };
  on(['connection'], update, signal);
  update();
  return element;
}

function tokenForm() {
  const wasRefused = token.get() !== null;
  token.forget();
  const input = h('input', { type: 'password', required: true, pattern: '[ -~]+', title: 'A token is ASCII text', autocomplete: 'off' });
  const onsubmit = (/** @type {SubmitEvent} */ event) => {
    event.preventDefault();
    token.set(input.value.trim());
    connection.retry();
  };
  return h('form', { class: 'card', onsubmit },
    h('h1', {}, 'This server needs a token'),
    h('p', { class: 'muted' }, 'It is ', h('code', {}, 'admin.token'), ' in the configuration. This tab keeps it until you close it.'),
    h('label', { class: 'field' }, h('span', {}, 'Token'), input),
    wasRefused && h('p', { class: 'problem', role: 'alert' }, 'The server did not accept that token.'),
    h('button', { class: 'primary' }, 'Open the console'));
}
