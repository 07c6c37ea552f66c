// Explanations: term by term for criteria, and step by step for a group.

import { get, path } from '../api.js';
import { h } from '../dom.js';
import { clock } from '../format.js';
import { icon } from './icons.js';
import { badge, muted, section, time } from './parts.js';
import { remote } from './remote.js';

/** @import { Parameters } from '../api.js' */
/** @import { Explanation, Matches, PartnerOutcome, Term, Verdict } from '../types.js' */

/** The events that can change whether a user matches. */
export const USER_DATA = ['user', 'binding', 'alias', 'location', 'cell'];
/** The parameters of the address that make up a question about criteria. */
export const QUESTION = ['criteria', 'service', 'initiator', 'partner'];

/** @param {Parameters} parameters */
export function questionOf(parameters) {
  return Object.fromEntries(QUESTION.map((name) => [name, parameters[name]]));
}

/**
 * Whether a user meets criteria now.
 * @param {AbortSignal} signal
 * @param {string} user
 * @param {Parameters} question
 */
export function whyCriteria(signal, user, question) {
  return remote(signal, {
    load: () => /** @type {Promise<Verdict>} */ (get('/explain', { ...question, user })),
    reload: [...USER_DATA, 'check'],
    only: (event) => event.user === user || event.user === question.initiator,
    show: (verdict) => [
      h('p', { class: 'outcome' }, badge(verdict.selected ? 'matches' : 'does-not-match'), verdict.reason),
      checks(verdict),
    ],
  });
}

/**
 * What became of a user in a group.
 * @param {AbortSignal} signal
 * @param {string} user
 * @param {{group: string, run?: string, isBrief?: boolean}} options
 */
export function whyGroup(signal, user, { group, run, isBrief }) {
  return remote(signal, {
    load: () => /** @type {Promise<Explanation>} */ (get(path`/groups/${group}/explain`, { user, run })),
    reload: [...USER_DATA, 'member', 'group', 'recipient', 'check'],
    only: (event) => (event.user ? event.user === user : event.group === group),
    show: ({ member, events, verdict }) => [
      member && h('p', { class: 'outcome' },
        badge(member.state), member.reason, member.retry_at && muted(` Next try at ${clock(member.retry_at)}.`)),
      !isBrief && verdict && verdict.registered !== null && section('By the data as it is now', checks(verdict)),
      !isBrief && !!events?.length && section('What happened', h('ol', { class: 'timeline' },
        events.map(({ at, event, cause }) =>
          h('li', {}, time(at, { precise: true }), h('span', {}, h('b', {}, event.replaceAll('-', ' ')), ' ', muted(cause)))))),
    ],
  });
}

/** @param {PartnerOutcome[]} partners */
export function partnerOutcomes(partners) {
  return h('ul', { class: 'outcomes' }, partners.map(({ domain, state, reason }) =>
    h('li', {}, h('b', {}, domain), ' ', badge(state), ' ', reason !== state.replaceAll('-', ' ') && muted(reason))));
}

/** @param {Matches} matches */
export function cautions({ refusal, unknown_names: names }) {
  const texts = [refusal && `Nobody can match: ${refusal}`, names.length > 0 && `Unknown in this system: ${names.join(', ')}`];
  return texts.map((text) => text && h('p', { class: 'caution' }, text));
}

/** @param {Verdict} verdict */
function checks({ registered, may_participate, terms, expose }) {
  const check = (/** @type {Term} */ { term, label, holds, because }) =>
    h('li', { class: `${holds ? 'holds' : 'fails'} ${label ? 'nested' : ''}` },
      icon(holds ? 'tick' : 'close'), h('span', { class: 'unseen' }, holds ? 'Holds: ' : 'Fails: '),
      h('div', {}, h('code', { class: 'criteria', title: term }, term), muted(because)));
  const obstacle = (/** @type {string} */ term, /** @type {string} */ because) =>
    check({ term, label: null, holds: false, because });
  return h('ul', { class: 'checks' },
    registered === false && obstacle('registered', 'has no client registered'),
    may_participate === false && obstacle('participate', 'lacks this right'),
    terms.map(check),
    expose.map((term) => check({ ...term, because: `${term.because} (the partner’s expose filter)` })));
}
