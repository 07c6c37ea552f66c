// The other systems: how they are, what we share, and which of their groups we watch for.

import { getAll, path } from '../api.js';
import { h } from '../dom.js';
import { number } from '../format.js';
import { here, href, region, route } from '../router.js';
import { badge, criteriaText, muted, name, notice, page, time } from '../ui/parts.js';
import { paged, remote } from '../ui/remote.js';
import { table } from '../ui/table.js';

/** @import { Page, Partner, Watch } from '../types.js' */

/** @param {AbortSignal} signal */
export function partnersView(signal) {
  const list = remote(signal, {
    load: () => /** @type {Promise<Page<Partner>>} */ (getAll('/partners')),
    reload: ['partner', 'watch', 'check'],
    show: ({ items }) => {
      const [first] = items;
      if (first && !route.parameters.partner) queueMicrotask(() => location.replace(here({ partner: first.domain })));
      return table(items, {
        columns: {
          Partner: ({ domain }) => domain,
          Health: ({ health, cause }) => [badge(health), ' ', muted(cause)],
          'Last heard': ({ heard_at }) => time(heard_at),
          Route: (partner) => h('code', {}, partner.route),
          Services: ({ services }) => services.join(', '),
          Policy: ({ ask, answer, bundle }) =>
            [ask ? 'we ask' : 'we do not ask', answer ? 'we answer' : 'we do not answer', bundle && 'bundled'].filter(Boolean).join(', '),
          'It may see': ({ expose }) => (expose ? criteriaText(expose) : 'everyone'),
          Watches: (partner) => number(partner.watches),
        },
        key: ({ domain }) => domain,
        link: ({ domain }) => here({ partner: domain }),
        isCurrent: ({ domain }) => domain === route.parameters.partner,
        empty: notice('This system has no partners', 'Add a ', h('code', {}, '[[partner]]'), ' to the configuration, and criteria reach its users too.'),
      });
    },
  });
  return page('Partners', null, h('div', { class: 'card list short' }, list),
    region(signal, ['partner'], ({ partner }, signal) => partner && [
      h('h2', {}, `Groups of ${partner} that look for our users`),
      h('div', { class: 'card list' }, watches(signal, partner)),
    ]));
}

/**
 * @param {AbortSignal} signal
 * @param {string} partner
 */
function watches(signal, partner) {
  return paged(signal, {
    route: path`/partners/${partner}/watches`,
    reload: ['watch', 'check'],
    show: (/** @type {Page<Watch>} */ { items }) => table(items, {
      columns: {
        Group: ({ group }) => name(group),
        Service: ({ service }) => service,
        Criteria: ({ criteria }) => criteriaText(criteria),
        'Our matches': ({ criteria, service, matches }) => {
          const question = { criteria, partner, service: service === 'mcptt' ? null : service };
          return [number(matches), ' · ', h('a', { href: href('explain', question) }, 'Explain'), ' · ', h('a', { href: href('map', question) }, 'Map')];
        },
        Expires: ({ expires_at }) => time(expires_at),
      },
      key: ({ group, service }) => `${group} ${service}`,
      link: ({ group }) => href('groups', { tab: 'signalling' }, group),
      empty: notice('None at present', 'While a partner’s group by criteria lives, we tell it who comes to match and who ceases to.'),
    }),
  });
}
