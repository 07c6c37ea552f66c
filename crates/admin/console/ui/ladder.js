// A ladder diagram: a column for each party, and an arrow for each SIP message.

import { h } from '../dom.js';
import { clock, short } from '../format.js';
import { name } from './parts.js';
import { step } from './table.js';

/** @import { Party, Signal } from '../types.js' */

/** Further parties share the last column. */
const MAX_COLUMNS = 12;

/**
 * @param {Signal[]} messages
 * @param {{chosen: number, choose: (number: number) => void, link: (party: string) => string}} options
 */
export function ladder(messages, { chosen, choose, link }) {
  const parties = [...new Map(messages.flatMap(({ from, to }) => [from, to]).map((party) => [party.name, party])).values()];
  const own = parties.length > MAX_COLUMNS ? parties.slice(0, MAX_COLUMNS - 1) : parties;
  const columns = Math.min(parties.length, MAX_COLUMNS);
  const columnOf = (/** @type {Party} */ party) => {
    const index = own.findIndex((other) => other.name === party.name);
    return index < 0 ? own.length : index;
  };
  const current = messages.find(({ number }) => number === chosen);

  const rung = (/** @type {Signal} */ message) => {
    const { number, at, from, to, status, summary, retransmission, call_id } = message;
    const [start, end] = [columnOf(from), columnOf(to)];
    const shared = [from, to].find((party) => columnOf(party) === own.length);
    const kind = status === null ? 'request' : status < 200 ? 'provisional' : status < 300 ? 'success' : 'failure';
    const isRelated = call_id !== null && call_id === current?.call_id;
    return h('button', {
      class: `rung step ${isRelated ? 'related' : ''}`,
      'data-key': number,
      'aria-current': message === current && 'true',
      'aria-label': `${summary}, from ${short(from.name)} to ${short(to.name)}`,
      tabindex: message === (current ?? messages[0]) ? 0 : -1,
      onclick: () => choose(number),
    },
    h('time', { title: at }, clock(at, { precise: true })),
    h('span', {
      class: `arrow ${kind} ${end < start ? 'leftward' : 'rightward'} ${retransmission ? 'again' : ''}`,
      // Each party has two tracks of the grid, and its line runs between them.
      style: `grid-column: ${2 * Math.min(start, end) + 3} / ${2 * Math.max(start, end) + 3}`,
      title: summary,
    }, h('span', {}, summary, shared && ` · ${short(shared.name)}`, retransmission && ' (again)')));
  };

  const head = (/** @type {Party} */ party) => h('div', { class: `party ${party.kind}` },
    party.kind === 'server' ? h('b', {}, party.name) : h('a', { href: link(party.name), title: 'Show only this party' }, name(party.name)),
    h('small', {}, party.kind));

  return h('div', { class: 'scroll', 'data-key': 'ladder', onkeydown: (/** @type {KeyboardEvent} */ event) => step(event)?.click() },
    h('div', { class: 'ladder', role: 'group', 'aria-label': 'Ladder diagram', style: `--columns: ${columns}` },
      h('div', { class: 'parties' }, h('span'), own.map(head),
        own !== parties && h('div', { class: 'party' }, h('b', {}, `${parties.length - own.length} more`), h('small', {}, 'parties'))),
      messages.map(rung)));
}
