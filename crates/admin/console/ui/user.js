// The card about one user: who and where they are, and why they are in a group or not.

import { get, path, request } from '../api.js';
import { emit, on } from '../bus.js';
import { h } from '../dom.js';
import { coordinates, elapsed, short } from '../format.js';
import { live, locate } from '../live.js';
import { go, region } from '../router.js';
import { attempt, toast } from './dialogs.js';
import { iconButton } from './icons.js';
import { attributes, badge, facts, groupLink, muted, name, section, time } from './parts.js';
import { remote } from './remote.js';
import { USER_DATA, whyGroup } from './why.js';

/** @import { Content } from '../dom.js' */
/** @import { Point, User } from '../types.js' */

/** How many live groups a card explains. */
const GROUPS = 4;

/**
 * @param {string} user
 * @param {...Content} content
 */
export function userCard(user, ...content) {
  return h('aside', { class: 'card detail', 'aria-label': 'User' },
    h('header', { class: 'row spread' }, h('h2', {}, name(user)), iconButton('close', 'Close', () => go({ user: null }))),
    content);
}

/**
 * @param {AbortSignal} signal
 * @param {string} id
 * @param {{isBrief?: boolean}} [options]
 */
export function userFacts(signal, id, { isBrief } = {}) {
  return remote(signal, {
    load: () => /** @type {Promise<User>} */ (get(path`/users/${id}`)),
    reload: USER_DATA,
    only: (event) => event.user === id,
    redraw: ['tick'],
    refused: ({ status }) => status === 404 && h('p', {}, muted('Not a user of this system, so their data is not known here.')),
    show: (user) => {
      const lines = (/** @type {Content[]} */ items) => items.length > 0 && items.map((item) => h('div', {}, item));
      const aliases = Object.entries(user.active_aliases).flatMap(([service, held]) => held.map((alias) => [name(alias), ' ', muted(service)]));
      /** @type {[string, Content][]} */
      const more = [
        ['Clients', lines(user.bindings.map(({ contact, expires_at }) => [h('code', {}, contact), muted(' until ', time(expires_at))]))],
        ['ID', h('code', {}, user.id)],
        ['IMPU', user.impu !== user.id && h('code', {}, user.impu)],
        ['Rights', user.rights.join(', ') || 'none'],
        ['Answer', user.answer],
        ['Floor priority', user.floor_priority],
        ['Defined by', user.source === 'api' ? 'the API' : 'the configuration'],
      ];
      return facts([
        ['State', registration(user)],
        ['Attributes', attributes(user.attributes)],
        ['Location', whereabouts(user)],
        ['Aliases', lines(aliases)],
        ...(isBrief ? [] : more),
      ]);
    },
  });
}

/**
 * The user's part in the first few live groups, `first` before the others.
 * @param {AbortSignal} signal
 * @param {string} user
 */
export function userGroups(signal, user) {
  return region(signal, ['group'], ({ group: first }, signal) => {
    const element = h('div', { class: 'region' });
    let [shown, life] = ['', new AbortController()];
    const update = () => {
      const groups = [...new Set([first ?? [], live.groups.map(({ id }) => id)].flat())].slice(0, GROUPS);
      if (String(groups) === shown) return;
      life.abort();
      [shown, life] = [String(groups), new AbortController()];
      const both = AbortSignal.any([signal, life.signal]);
      element.replaceChildren(...groups.map((group) =>
        section(['In ', groupLink(group, { user })], whyGroup(both, user, { group, isBrief: true }))));
    };
    on(['model'], update, signal);
    update();
    return element;
  });
}

/** @param {User} user */
export function registration({ registered }) {
  return badge(registered ? 'registered' : 'not-registered');
}

/** @param {User} user */
export function whereabouts({ location }) {
  if (!location) return muted('unknown');
  const { latitude, longitude, cell, reported_at } = location;
  const point = latitude !== null && longitude !== null && coordinates([latitude, longitude]);
  return [[point, cell && `cell ${cell}`].filter(Boolean).join(' · '), ' ', h('span', { class: 'muted whole' }, `· ${elapsed(reported_at)} ago`)];
}

/**
 * Sets a user's location as a report would, and offers to take it back.
 * @param {string} user
 * @param {Point} to
 */
export function moveUser(user, to) {
  const from = live.places.get(user)?.at;
  const put = async (/** @type {Point} */ [latitude, longitude]) => {
    const response = await request(path`/users/${user}/location`, { method: 'PUT', body: { latitude, longitude } });
    locate(await response.json());
    emit('model');
  };
  return attempt(async () => {
    await put(to);
    const undo = from && h('button', { onclick: () => attempt(() => put(from).then(() => toast(`Moved ${short(user)} back`))) }, 'Undo');
    toast(`Moved ${short(user)} to ${coordinates(to)}`, undo);
  });
}
