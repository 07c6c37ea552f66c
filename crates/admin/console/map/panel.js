// Beside the map: who matches, the live groups, and who has come and gone.

import { getAll } from '../api.js';
import { emit, on, paced } from '../bus.js';
import { h, patch } from '../dom.js';
import { count, elapsed, number } from '../format.js';
import { colourOf, follow, live } from '../live.js';
import { here, href, region, route } from '../router.js';
import { textField } from '../ui/fields.js';
import { headcount, kindBadges, talkers } from '../ui/group.js';
import { badge, criteriaText, muted, name, notice, section, time, toneOf } from '../ui/parts.js';
import { remote } from '../ui/remote.js';
import { cautions, partnerOutcomes, QUESTION, questionOf, USER_DATA } from '../ui/why.js';

/** @import { Activity } from '../live.js' */
/** @import { Group, Matches } from '../types.js' */
/** @import { Scene } from '../views/map.js' */

/** How many users are named in one place. */
const NAMED = 24;

/**
 * @param {AbortSignal} signal
 * @param {Scene} scene
 */
export function panel(signal, scene) {
  const [groups, activity] = [h('div', { class: 'stack' }), h('div')];
  const update = () => {
    if (signal.aborted) return;
    const { group } = route.parameters;
    if (group && live.groups.some(({ id }) => id === group)) follow(group);
    patch(groups, groupList());
    patch(activity, live.activity.length ? h('ol', { class: 'activity' }, live.activity.map(change)) : muted('Members show here as they come and go.'));
  };
  on(['model', 'member', 'talker', 'tick'], paced(150, update), signal);
  on(['route'], update, signal);
  update();

  return h('aside', { class: 'panel', 'aria-label': 'Groups and criteria' },
    h('div', { class: 'section' },
      textField(signal, 'criteria', { label: 'Who matches?', placeholder: 'role=medic,area=harbour', isCode: true, showLabel: true }),
      region(signal, QUESTION, (parameters, signal) => matches(signal, scene, parameters))),
    section('Live groups', groups),
    section('Coming and going', activity));
}

/**
 * @param {AbortSignal} signal
 * @param {Scene} scene
 * @param {Record<string, string | undefined>} parameters
 */
function matches(signal, scene, parameters) {
  const mark = (/** @type {Matches | null} */ answer) => {
    if (signal.aborted) return;
    scene.matches = answer && new Set(answer.items.map(({ user }) => user));
    scene.shapes = answer?.shapes ?? [];
    emit('model');
  };
  mark(null);
  return parameters.criteria && remote(signal, {
    load: async () => {
      /** @type {Matches} */
      const answer = await getAll('/matches', { ...questionOf(parameters), limit: 10_000 });
      mark(answer);
      return answer;
    },
    reload: USER_DATA,
    show: (answer) => h('div', { class: 'stack matches' },
      h('div', { class: 'row spread' },
        h('b', { role: 'status' }, count(answer.items.length, 'user matches', 'users match'), parameters.partner && ` for ${parameters.partner}`),
        h('span', { class: 'row' },
          h('a', { href: href('explain', { ...route.parameters, at: null, group: null }) }, 'Explain'),
          h('a', { href: here(questionOf({})) }, 'Clear'))),
      cautions(answer),
      chips(answer.items.map(({ user, may_participate }) => [user, may_participate ? 'matches' : 'may-not-participate'])),
      answer.partners.length > 0 && partnerOutcomes(answer.partners)),
  });
}

function groupList() {
  const { group: chosen } = route.parameters;
  const [unlisted, watches] = [(live.status?.groups ?? 0) - live.groups.length, live.status?.watches];
  return [
    live.groups.length ? live.groups.map(groupCard) : notice('No group is live', 'A call shows here as soon as it starts.'),
    chosen && !live.groups.some(({ id }) => id === chosen) && h('p', { class: 'caution' },
      h('a', { href: href('groups', {}, chosen) }, name(chosen)), ' is not among them. ', h('a', { href: here({ group: null }) }, 'Show all')),
    live.hasMoreGroups && unlisted > 0 && h('a', { href: href('groups') }, `${number(unlisted)} more`),
    !!watches && h('a', { href: href('partners') }, `Also ${count(watches, 'group')} of partners`),
  ];
}

/** @param {Group} group */
function groupCard(group) {
  const { id, criteria, started_at, live: call } = group;
  const isChosen = id === route.parameters.group;
  const isIn = (/** @type {string} */ state) => Number(toneOf(state) === 'good');
  return h('article', { class: 'group', 'data-key': id, 'aria-current': isChosen && 'true', style: `--tint: var(${colourOf(id)})` },
    h('div', { class: 'row spread' },
      h('a', { class: 'title', href: here({ group: isChosen ? null : id }), 'aria-expanded': String(isChosen) }, name(id)),
      kindBadges(group)),
    criteriaText(criteria),
    h('div', { class: 'row spread state' }, muted(call && headcount(call), ' · ', elapsed(started_at)), talkers(group)),
    isChosen && [
      chips([...(live.rosters.get(id) ?? [])].sort(([a, one], [b, other]) => isIn(other) - isIn(one) || (a < b ? -1 : 1))),
      h('div', { class: 'row' },
        h('a', { href: href('groups', {}, id) }, 'Members and reasons'),
        h('a', { href: href('groups', { tab: 'signalling' }, id) }, 'Signalling')),
    ]);
}

/** @param {[user: string, state: string][]} users */
function chips(users) {
  const chip = (/** @type {[string, string]} */ [user, state]) =>
    h('a', { class: `chip ${toneOf(state)}`, 'data-key': user, href: here({ user }), 'aria-current': user === route.parameters.user && 'true' },
      name(user), h('small', { class: toneOf(state) === 'good' && 'unseen' }, ` ${state.replaceAll('-', ' ')}`));
  return users.length > 0 && h('div', { class: 'tags' },
    users.slice(0, NAMED).map(chip), users.length > NAMED && muted(`and ${number(users.length - NAMED)} more`));
}

/** @param {Activity} line */
function change({ serial, at, user, state, group, cause }) {
  return h('li', { 'data-key': serial },
    time(at),
    h('div', {},
      h('a', { href: href('groups', { user }, group) }, name(user)), ' ', badge(state), ' ', muted(name(group)),
      cause && state !== 'joined' && h('small', {}, cause)));
}
