// How a group is summed up wherever it is listed.

import { h } from '../dom.js';
import { number } from '../format.js';
import { live } from '../live.js';
import { icon } from './icons.js';
import { badge, name } from './parts.js';

/** @import { Call, Group } from '../types.js' */

/** @param {Group} group */
export function kindBadges({ kind, live: call }) {
  const kinds = [kind, call?.priority !== 'normal' && call?.priority, call?.broadcast && 'broadcast', call?.has_alert && 'alert'];
  return h('span', { class: 'tags' }, [...new Set(kinds)].map((text) => text && badge(text)));
}

/** @param {Call} call */
export function headcount({ joined, ringing, waiting, alerted }) {
  const counts = Object.entries({ joined, ringing, waiting, alerted }).filter(([, value]) => value);
  return counts.map(([state, value]) => `${number(value)} ${state}`).join(', ') || 'nobody yet';
}

/** @param {Group} group */
export function talkers({ id, live: call }) {
  const users = call ? (live.talkers.get(id) ?? call.talkers) : [];
  return users.length > 0 && h('span', { class: 'tags' }, users.map((user) =>
    h('span', { class: 'talking' }, icon('talker'), name(user), h('span', { class: 'unseen' }, ' is talking'))));
}
