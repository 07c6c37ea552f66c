// The lists of groups: those that are live, and all on record.

import { h } from '../dom.js';
import { elapsed } from '../format.js';
import { href, region } from '../router.js';
import { choiceField } from '../ui/fields.js';
import { headcount, kindBadges, talkers } from '../ui/group.js';
import { badge, criteriaText, name, notice, page, time } from '../ui/parts.js';
import { paged } from '../ui/remote.js';
import { table } from '../ui/table.js';

/** @import { Content } from '../dom.js' */
/** @import { Group, Page } from '../types.js' */

/** @typedef {Record<string, (group: Group) => Content>} Columns */

/** @type {Columns} */
const COLUMNS = {
  Group: ({ id }) => name(id),
  Kind: kindBadges,
  Initiator: ({ initiator }) => initiator && name(initiator),
  For: ({ criteria }) => criteriaText(criteria),
  Started: ({ started_at }) => time(started_at),
  Duration: ({ live, started_at, ended_at }) => (live || ended_at) && h('span', { class: 'whole' }, elapsed(started_at, ended_at)),
};

/** @param {AbortSignal} signal */
export function groupsView(signal) {
  /** @type {Columns} */
  const columns = { ...COLUMNS, Members: ({ live }) => live && headcount(live), Talking: talkers };
  const empty = () => notice('No group is live',
    'A call, data session or alert shows here as soon as it starts. Past ones are in the ', h('a', { href: href('history') }, 'history'), '.');
  return page('Live groups', null, h('div', { class: 'card list' }, paged(signal, {
    route: '/groups',
    reload: ['group', 'member', 'record'],
    redraw: ['tick', 'talker'],
    show: (/** @type {Page<Group>} */ { items }) => groupTable(items, columns, empty()),
  })));
}

/** @param {AbortSignal} signal */
export function historyView(signal) {
  const choices = { '': 'All kinds', call: 'Calls', session: 'Data sessions', alert: 'Alerts', message: 'Messages' };
  /** @type {Columns} */
  const columns = { ...COLUMNS, Outcome: ({ live, cause }) => (live ? badge('live') : cause) };
  const empty = () => notice('Nothing is on record', 'A group stays here after it ends, with who was asked and why.');
  return page('History', choiceField(signal, 'kind', { label: 'Kind', choices }),
    h('div', { class: 'card list' }, region(signal, ['kind'], ({ kind }, signal) => paged(signal, {
      route: '/history/groups',
      parameters: { kind },
      reload: ['group', 'message'],
      redraw: ['tick'],
      show: (/** @type {Page<Group>} */ { items }) => groupTable(items, columns, empty()),
    }))));
}

/**
 * @param {Group[]} groups
 * @param {Columns} columns
 * @param {Content} empty
 */
function groupTable(groups, columns, empty) {
  return table(groups, { columns, empty, key: ({ id, run }) => `${id} ${run}`, link: ({ id, run }) => href('groups', { run }, id) });
}
