// Starts the console, and shows the view that the address names.

import { emit, on } from './bus.js';
import { connect, connection } from './connection.js';
import { h } from './dom.js';
import { short } from './format.js';
import { live } from './live.js';
import { route } from './router.js';
import { shell } from './shell.js';
import { notice } from './ui/parts.js';
import { explainView } from './views/explain.js';
import { gateView } from './views/gate.js';
import { groupView } from './views/group.js';
import { groupsView, historyView } from './views/groups.js';
import { mapView } from './views/map.js';
import { messagesView } from './views/messages.js';
import { partnersView } from './views/partners.js';
import { usersView } from './views/users.js';

/** @typedef {(signal: AbortSignal) => HTMLElement} View */

/** @type {{name: string, title: string, build: View}[]} */
const VIEWS = [
  { name: 'map', title: 'Map', build: mapView },
  { name: 'groups', title: 'Groups', build: (signal) => (route.id ? groupView : groupsView)(signal) },
  { name: 'users', title: 'Users', build: usersView },
  { name: 'explain', title: 'Explain', build: explainView },
  { name: 'partners', title: 'Partners', build: partnersView },
  { name: 'history', title: 'History', build: historyView },
  { name: 'messages', title: 'Messages', build: messagesView },
];

const main = h('main', { tabindex: -1 });
let [shown, life, isOpen] = ['', new AbortController(), false];

function show() {
  isOpen = connection.state === 'live' || (isOpen && connection.state !== 'locked');
  const wanted = isOpen ? JSON.stringify([route.view, route.id, route.parameters.run]) : 'gate';
  if (wanted === shown) return;
  life.abort();
  [shown, life] = [wanted, new AbortController()];

  const view = VIEWS.find(({ name }) => name === route.view);
  const missing = () => notice('There is no such page', h('a', { href: '#/map' }, 'Go to the map'));
  main.replaceChildren((isOpen ? (view?.build ?? missing) : gateView)(life.signal));
  document.title = [short(route.id), view?.title, live.status?.domain, 'Muster'].filter(Boolean).join(' · ');
  if (document.activeElement === document.body) main.focus();
}

document.body.replaceChildren(...shell(VIEWS, main));
on(['route', 'connection'], show);
setInterval(() => emit('tick'), 1000);
show();
connect();
