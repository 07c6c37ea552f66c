// Everyone in this system.

import { h } from '../dom.js';
import { here, href, region, route } from '../router.js';
import { choiceField, textField } from '../ui/fields.js';
import { attributes, name, notice, page } from '../ui/parts.js';
import { paged } from '../ui/remote.js';
import { table } from '../ui/table.js';
import { registration, userCard, userFacts, userGroups, whereabouts } from '../ui/user.js';

/** @import { Page, User } from '../types.js' */

/** @param {AbortSignal} signal */
export function usersView(signal) {
  const tools = h('div', { class: 'row' },
    textField(signal, 'search', { label: 'Search', placeholder: 'Search for a name, or role=medic', isEager: true }),
    choiceField(signal, 'registered', { label: 'Registration', choices: { '': 'Everyone', true: 'Registered', false: 'Not registered' } }));

  const list = region(signal, ['search', 'registered'], ({ search, registered }, signal) => paged(signal, {
    route: '/users',
    parameters: { search, registered },
    // Locations change too often to load the page for each.
    reload: ['user', 'binding', 'check'],
    show: (/** @type {Page<User>} */ { items }) => table(items, {
      columns: { User: ({ id }) => name(id), State: registration, Attributes: (user) => attributes(user.attributes), Location: whereabouts },
      key: ({ id }) => id,
      link: ({ id }) => here({ user: id }),
      isCurrent: ({ id }) => id === route.parameters.user,
      empty: search || registered
        ? notice('No user fits', 'The search looks in IDs, IMPUs and attributes.')
        : notice('There are no users', 'Add them to the configuration, or with POST /api/v1/users.'),
    }),
  }));

  const detail = region(signal, ['user'], ({ user }, signal) => user && userCard(user,
    userFacts(signal, user),
    h('div', { class: 'row' },
      h('a', { class: 'button', href: href('map', { user }) }, 'Show on the map'),
      h('a', { class: 'button', href: href('explain', { user }) }, 'Try criteria')),
    userGroups(signal, user)));

  return page('Users', tools, h('div', { class: 'split' }, h('div', { class: 'card list' }, list), detail));
}
