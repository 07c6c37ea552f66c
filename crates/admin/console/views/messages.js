// Short messages and files, and what became of each at each recipient.

import { get, path } from '../api.js';
import { h } from '../dom.js';
import { go, here, region, route } from '../router.js';
import { userField } from '../ui/fields.js';
import { iconButton } from '../ui/icons.js';
import { badge, facts, groupLink, muted, name, notice, page, time } from '../ui/parts.js';
import { paged, remote } from '../ui/remote.js';
import { table } from '../ui/table.js';

/** @import { Message, Page, Recipient } from '../types.js' */

/** @type {Record<string, string>} */
const ORIGINS = { own: 'standalone', relayed: 'from a partner', session: 'session or file' };

/** @param {AbortSignal} signal */
export function messagesView(signal) {
  const list = region(signal, ['sender'], ({ sender }, signal) => paged(signal, {
    route: '/messages',
    parameters: { sender },
    reload: ['message'],
    show: (/** @type {Page<Message>} */ { items }) => table(items, {
      columns: {
        Accepted: ({ accepted_at }) => time(accepted_at),
        Sender: (message) => name(message.sender),
        Group: ({ group }) => name(group),
        Kind: ({ origin }) => ORIGINS[origin] ?? origin,
      },
      key: ({ message }) => message,
      link: ({ message }) => here({ message }),
      isCurrent: ({ message }) => message === route.parameters.message,
      empty: notice(sender ? 'This user has sent nothing' : 'No message is on record', 'Each shows here with its recipients and their reports, never with its content.'),
    }),
  }));
  return page('Messages', userField(signal, 'sender', { label: 'Sender', placeholder: 'Any sender' }),
    h('div', { class: 'split wide' },
      h('div', { class: 'card list' }, list),
      region(signal, ['message'], ({ message }, signal) => message && detail(signal, message))));
}

/**
 * @param {AbortSignal} signal
 * @param {string} id
 */
function detail(signal, id) {
  return h('aside', { class: 'card detail', 'aria-label': 'Message' },
    h('header', { class: 'row spread' }, h('h2', {}, 'Message'), iconButton('close', 'Close', () => go({ message: null }))),
    remote(signal, {
      load: () => /** @type {Promise<Message>} */ (get(path`/messages/${id}`)),
      show: ({ sender, group, origin, accepted_at, conversation_id, message_id }) => facts([
        ['Sender', name(sender)],
        ['Group', groupLink(group, { tab: origin === 'relayed' ? 'signalling' : null })],
        ['Accepted', time(accepted_at, { precise: true })],
        ['Conversation', conversation_id && h('code', {}, conversation_id)],
        ['Message ID', message_id && h('code', {}, message_id)],
      ]),
    }),
    paged(signal, {
      route: path`/messages/${id}/recipients`,
      reload: ['recipient', 'disposition'],
      refused: ({ status }) => status === 404 && [],
      show: (/** @type {Page<Recipient>} */ { items }) => table(items, {
        columns: {
          Recipient: ({ user }) => name(user),
          State: ({ state, cause }) => [badge(state), ' ', muted(cause)],
          Reported: ({ reported }) => reported.join(', '),
          Updated: ({ updated_at }) => time(updated_at),
        },
        key: ({ user }) => user,
        empty: notice('It has no recipients'),
      }),
    }));
}
