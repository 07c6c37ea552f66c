// One group, live or past: who was asked and why, its record, and its signalling.

import { get, path, request } from '../api.js';
import { on } from '../bus.js';
import { h, patch } from '../dom.js';
import { elapsed, short } from '../format.js';
import { here, href, region, route } from '../router.js';
import { attempt, dialog } from '../ui/dialogs.js';
import { userField } from '../ui/fields.js';
import { headcount, kindBadges, talkers } from '../ui/group.js';
import { badge, criteriaText, facts, muted, name, notice, section, time } from '../ui/parts.js';
import { paged, remote } from '../ui/remote.js';
import { table } from '../ui/table.js';
import { partnerOutcomes, USER_DATA, whyGroup } from '../ui/why.js';
import { signalling } from './signalling.js';

/** @import { Explanation, Group, Line, Member, Page } from '../types.js' */
/** @typedef {{group: string, run?: string}} Subject */

const TABS = { '': 'Members', 'never-asked': 'Never asked', record: 'Record', signalling: 'Signalling' };
const CHANGES = ['group', 'member', 'record', 'recipient'];

/** @param {AbortSignal} signal */
export function groupView(signal) {
  const subject = { group: route.id, run: route.parameters.run };
  const tabs = h('nav', { class: 'tabs', 'aria-label': 'About the group' });
  const drawTabs = () => patch(tabs, Object.entries(TABS).map(([tab, title]) =>
    h('a', { href: here({ tab }), 'aria-current': tab === (route.parameters.tab ?? '') && 'page' }, title)));
  on(['route'], drawTabs, signal);
  drawTabs();

  return h('div', { class: 'page' }, heading(signal, subject), tabs, region(signal, ['tab'], ({ tab }, signal) => {
    if (tab === 'signalling') return signalling(signal, subject);
    const list = tab === 'record' ? record(signal, subject) : members(signal, subject, tab === 'never-asked');
    return h('div', { class: 'split' }, h('div', { class: 'card list' }, list), why(signal, subject));
  }));
}

/** @param {Subject} subject */
function concerns({ group }) {
  return (/** @type {{group?: string}} */ event) => !event.group || event.group === group;
}

/**
 * @param {AbortSignal} signal
 * @param {Subject} subject
 */
function heading(signal, subject) {
  const { group: id, run } = subject;
  const release = async () => {
    const isSure = await dialog(`Release ${short(id)}?`, h('p', {}, 'It ends for everyone in it, in partner systems too.'), 'Release');
    if (isSure) await attempt(() => request(path`/groups/${id}`, { method: 'DELETE' }));
  };
  return remote(signal, {
    load: () => /** @type {Promise<Group>} */ (get(path`/groups/${id}`, { run })),
    reload: CHANGES,
    only: concerns(subject),
    redraw: ['tick', 'talker'],
    refused: ({ status }) => status === 404 && h('header', { class: 'heading' }, h('h1', {}, name(id)),
      muted('This system has no record of the group. If it is a partner’s, or was refused, its signalling may still be held.')),
    show: (group) => h('header', { class: 'heading' },
      h('div', { class: 'row spread' },
        h('div', { class: 'row' }, h('h1', {}, name(id)), kindBadges(group), group.live && badge('live'), talkers(group)),
        h('div', { class: 'row' },
          group.message && h('a', { class: 'button', href: href('messages', { message: group.message }) }, 'Show the message'),
          group.live && h('a', { class: 'button', href: href('map', { group: id }) }, 'Show on the map'),
          group.live && h('button', { class: 'danger', onclick: release }, 'Release'))),
      facts([
        ['For', criteriaText(group.criteria)],
        ['Initiator', group.initiator && name(group.initiator)],
        ['Started', time(group.started_at)],
        ['Duration', (group.live || group.ended_at) && elapsed(group.started_at, group.ended_at)],
        ['Members', group.live && headcount(group.live)],
        ['Ended because', !group.live && group.cause],
      ])),
  });
}

/**
 * @param {AbortSignal} signal
 * @param {Subject} subject
 * @param {boolean} neverAsked
 */
function members(signal, subject, neverAsked) {
  const [User, Why] = [(/** @type {Member} */ { user }) => name(user), (/** @type {Member} */ { reason }) => reason];
  return paged(signal, {
    route: path`/groups/${subject.group}/${neverAsked ? 'never-asked' : 'members'}`,
    parameters: { run: subject.run },
    reload: neverAsked ? [...CHANGES, ...USER_DATA] : CHANGES,
    only: concerns(subject),
    show: (/** @type {Page<Member>} */ { items }) => table(items, {
      columns: neverAsked ? { User, Why } : {
        User,
        State: ({ state }) => badge(state),
        Why,
        'Asked because': ({ asked_because }) => muted(asked_because),
        Since: ({ since }) => time(since),
      },
      key: ({ user }) => user,
      link: ({ user }) => here({ user }),
      isCurrent: ({ user }) => user === route.parameters.user,
      empty: neverAsked
        ? notice('Everyone was asked', 'No user of this system was left out.')
        : notice('Nobody was asked', 'The next tab says why not.'),
    }),
  });
}

/**
 * @param {AbortSignal} signal
 * @param {Subject} subject
 */
function record(signal, subject) {
  return paged(signal, {
    route: path`/groups/${subject.group}/events`,
    parameters: { run: subject.run },
    reload: CHANGES,
    only: concerns(subject),
    show: (/** @type {Page<Line>} */ { items }) => table(items, {
      columns: {
        Time: ({ at }) => time(at, { precise: true }),
        Event: ({ event }) => badge(event),
        User: ({ user }) => user && h('a', { href: here({ user }) }, name(user)),
        Cause: ({ cause }) => cause,
      },
      empty: notice('The record is empty'),
    }),
  });
}

/**
 * @param {AbortSignal} signal
 * @param {Subject} subject
 */
function why(signal, subject) {
  return h('aside', { class: 'card detail', 'aria-label': 'Why' },
    userField(signal, 'user', { label: 'Why this user?', placeholder: 'Any user, ours or a partner’s', showLabel: true }),
    region(signal, ['user'], ({ user }, signal) => (user
      ? whyGroup(signal, user, subject)
      : muted('Choose a user to see why they were invited, refused, dropped or never asked.'))),
    remote(signal, {
      load: () => /** @type {Promise<Explanation>} */ (get(path`/groups/${subject.group}/explain`, { run: subject.run })),
      reload: ['record'],
      only: concerns(subject),
      refused: ({ status }) => status === 404 && [],
      show: ({ partners }) => partners.length > 0 && section('Partners', partnerOutcomes(partners)),
    }));
}
