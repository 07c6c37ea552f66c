// For any criteria: who matches now, and for any user which term fails.

import { get } from '../api.js';
import { h } from '../dom.js';
import { count } from '../format.js';
import { live } from '../live.js';
import { here, href, region, route } from '../router.js';
import { choiceField, textField, userField } from '../ui/fields.js';
import { badge, criteriaText, muted, name, notice, page, section } from '../ui/parts.js';
import { paged, remote } from '../ui/remote.js';
import { table } from '../ui/table.js';
import { userFacts } from '../ui/user.js';
import { cautions, partnerOutcomes, QUESTION, questionOf, USER_DATA, whyCriteria } from '../ui/why.js';

/** @import { Parameters } from '../api.js' */
/** @import { Label, Matches, Page } from '../types.js' */

/** @param {AbortSignal} signal */
export function explainView(signal) {
  const showLabel = true;
  const form = h('div', { class: 'question' },
    textField(signal, 'criteria', { label: 'Criteria', placeholder: 'role=medic,area=harbour', isCode: true, showLabel }),
    choiceField(signal, 'service', { label: 'Service', choices: { '': 'MCPTT', mcdata: 'MCData' }, showLabel }),
    userField(signal, 'initiator', { label: 'Initiator', placeholder: 'needed for near', showLabel }),
    textField(signal, 'partner', { label: 'Asked by partner', placeholder: 'its domain', showLabel }));

  const list = region(signal, QUESTION, (parameters, signal) =>
    (parameters.criteria ? matches(signal, questionOf(parameters)) : suggestions(signal)));

  const detail = h('aside', { class: 'card detail', 'aria-label': 'Why' },
    userField(signal, 'user', { label: 'Why this user, or why not?', placeholder: 'Any of our users', showLabel }),
    region(signal, [...QUESTION, 'user'], ({ user, ...parameters }, signal) => (user
      ? [parameters.criteria && whyCriteria(signal, user, questionOf(parameters)), section('Their data', userFacts(signal, user, { isBrief: true }))]
      : muted('Name a user to see each term’s outcome, and the data that it rests on.'))));

  return page('Explain', null, form, h('div', { class: 'split' }, h('div', { class: 'card list' }, list), detail));
}

/**
 * @param {AbortSignal} signal
 * @param {Parameters} question
 */
function matches(signal, question) {
  // Only the first page has it.
  let total = 0;
  return paged(signal, {
    route: '/matches',
    parameters: question,
    reload: USER_DATA,
    show: (/** @type {Matches} */ answer) => {
      total = answer.total ?? total;
      return [
        h('div', { class: 'tools stack' },
          h('div', { class: 'row spread' },
            h('h2', { 'aria-live': 'polite' }, count(total, 'user matches', 'users match'), ' now'),
            h('a', { class: 'button', href: href('map', route.parameters) }, 'Show on the map')),
          cautions(answer),
          answer.partners.length > 0 && partnerOutcomes(answer.partners)),
        table(answer.items, {
          columns: { User: ({ user }) => name(user), Outcome: (match) => badge(match.may_participate ? 'matches' : 'may-not-participate') },
          key: ({ user }) => user,
          link: ({ user }) => here({ user }),
          isCurrent: ({ user }) => user === route.parameters.user,
          empty: notice('Nobody here matches', 'Only registered users do. Name one that you expected, to see which term fails.'),
        }),
      ];
    },
  });
}

/** @param {AbortSignal} signal */
function suggestions(signal) {
  return remote(signal, {
    load: () => /** @type {Promise<Page<Label>>} */ (get('/labels', { limit: 12 })),
    show: ({ items }) => {
      const known = [
        ...live.groups.flatMap(({ criteria }) => criteria ?? []),
        ...items.map((label) => label.name),
        ...live.areas.map((area) => `area=${area.name}`),
        `system=${live.status?.domain}`,
      ];
      return notice('Who would be asked?', 'Write criteria above, or start from one of these. Nothing is sent to anyone.',
        h('span', { class: 'tags' }, [...new Set(known)].slice(0, 12).map((criteria) => h('a', { href: here({ criteria }) }, criteriaText(criteria)))));
    },
  });
}
