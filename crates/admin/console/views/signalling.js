// A group's SIP trace: the ladder, and beside it the message that is chosen.

import { get, path, request } from '../api.js';
import { h } from '../dom.js';
import { count, number, split } from '../format.js';
import { go, here, region, route } from '../router.js';
import { attempt } from '../ui/dialogs.js';
import { icon } from '../ui/icons.js';
import { ladder } from '../ui/ladder.js';
import { facts, muted, name, notice, time } from '../ui/parts.js';
import { paged, remote } from '../ui/remote.js';

/** @import { Group, Part, Party, Signal, Trace } from '../types.js' */

/**
 * @param {AbortSignal} signal
 * @param {{group: string, run?: string}} subject
 */
export function signalling(signal, { group, run }) {
  const element = h('div', { class: 'region' });
  // Without a run, the trace would have every group that has had this ID.
  const latest = /** @type {Promise<Group>} */ (get(path`/groups/${group}`, { run })).catch(() => null);
  latest.then((found) => signal.aborted || element.append(traceOf(signal, group, found?.run ?? run)));
  return element;
}

/**
 * @param {AbortSignal} signal
 * @param {string} group
 * @param {string | undefined} run
 */
function traceOf(signal, group, run) {
  const trace = path`/groups/${group}/trace`;
  /** What the ladder shows, so that choosing a message takes no request. @type {Signal[]} */
  let shown = [];

  const download = () => attempt(async () => {
    const response = await request(`${trace}.pcapng`, { parameters: { run, party: route.parameters.party } });
    const url = URL.createObjectURL(await response.blob());
    h('a', { href: url, download: `${split(group).name}.pcapng` }).click();
    setTimeout(() => URL.revokeObjectURL(url), 60_000);
  });

  const list = region(signal, ['party'], ({ party }, signal) => paged(signal, {
    route: trace,
    parameters: { run, party },
    limit: 200,
    // A SIP message has no event of its own.
    reload: ['member', 'record', 'recipient', 'check'],
    only: (event) => !event.group || event.group === group,
    refused: ({ status, message }) => status === 409 && notice('Tracing is off', message),
    show: (/** @type {Trace} */ { items, total, omitted }) => {
      shown = items;
      const tools = h('div', { class: 'row spread tools' },
        h('span', {}, muted(count(total, 'message'), omitted > 0 && `, and ${number(omitted)} that were too many to keep`),
          party && [muted(' with '), name(party), ' · ', h('a', { href: here({ party: null }) }, 'Show everyone')]),
        total > 0 && h('button', { onclick: download }, icon('download'), 'Download pcapng'));
      const choose = (/** @type {number} */ message) => go({ message }, { replace: true });
      return [tools, items.length
        ? ladder(items, { chosen: Number(route.parameters.message), choose, link: (party) => here({ party }) })
        : notice('No signalling is held', 'Traces are kept in memory, so older ones give way and a restart ends them.')];
    },
  }));

  const reader = region(signal, ['message'], ({ message }, signal) => {
    if (!message) return notice('Choose a message', 'Its headers and each part of its body show here, binary parts decoded.');
    const find = (/** @type {Signal[]} */ items) => items.find((item) => item.number === Number(message));
    const known = find(shown);
    return known ? readable(known) : remote(signal, {
      load: () => /** @type {Promise<Trace>} */ (get(trace, { run, limit: 1, cursor: Number(message) - 1 })),
      show: ({ items }) => {
        const found = find(items);
        return found ? readable(found) : notice('This message is no longer held');
      },
    });
  });

  return h('div', { class: 'split wide' },
    h('div', { class: 'card list' }, list),
    h('aside', { class: 'card detail', 'aria-label': 'Message', tabindex: 0 }, reader));
}

/** @param {Signal} message */
function readable({ summary, at, from, to, transport, size, retransmission, head, parts }) {
  const end = (/** @type {Party} */ party) => [name(party.name), ' ', muted(party.address)];
  const [start, ...headers] = head.split('\n');
  const header = (/** @type {string} */ line) => {
    const colon = line.indexOf(':') + 1;
    return h('div', {}, h('span', { class: 'header-name' }, line.slice(0, colon)), line.slice(colon));
  };
  return [
    h('h2', {}, summary),
    facts([
      ['From', end(from)],
      ['To', end(to)],
      ['Sent', [time(at, { precise: true }), muted(` · ${transport.toUpperCase()} · ${count(size, 'byte')}`, retransmission && ' · retransmission')]],
    ]),
    h('div', { class: 'wire' }, h('div', {}, h('b', {}, start)), headers.map(header)),
    parts.map(bodyPart),
  ];
}

/** @param {Part} part */
function bodyPart({ title, content_type, size, fields, text, error }) {
  return h('section', { class: 'part', 'aria-label': title },
    h('header', {}, h('h3', {}, title), muted(`${content_type} · ${count(size, 'byte')}`)),
    error && h('p', { class: 'problem' }, error),
    fields.length > 0 && facts(fields.map((field) => [field.name, field.value])),
    text !== null && h('details', { open: !fields.length }, h('summary', {}, 'Text'), h('pre', { class: 'wire' }, text)));
}
