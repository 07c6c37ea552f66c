// What surrounds every view: navigation, the state of the connection, and the keys that work everywhere.

import { token } from './api.js';
import { on } from './bus.js';
import { connection } from './connection.js';
import { h, isTaken, patch } from './dom.js';
import { count, number } from './format.js';
import { live } from './live.js';
import { href, route } from './router.js';
import { toggleTheme } from './theme.js';
import { dialog, toasts } from './ui/dialogs.js';
import { iconButton } from './ui/icons.js';
import { facts } from './ui/parts.js';

const STATES = {
  connecting: 'Connecting',
  live: 'Live',
  behind: 'Catching up',
  away: 'Reconnecting',
  locked: 'Locked',
  paused: 'Paused',
};

/** @type {[string, string][]} */
const KEYS = [
  ['1 … 7', 'Go to a view'],
  ['/', 'Go to the view’s first field'],
  ['↑ ↓', 'Step through a table or a ladder'],
  ['← ↑ → ↓', 'Map: pan, or carry the user being moved. Shift takes long steps'],
  ['+ −', 'Map: zoom'],
  ['F', 'Map: fit everything'],
  ['Enter', 'Map: select the user at the crosshair, set a corner, or put the user down'],
  ['M', 'Map: move the selected user'],
  ['A', 'Map: draw an area. Set the last corner twice to finish; Backspace takes one back'],
  ['C', 'Map: draw a circle'],
  ['Esc', 'Map: cancel, or select nobody'],
];

/**
 * @param {{name: string, title: string}[]} views
 * @param {HTMLElement} main
 */
export function shell(views, main) {
  const [bar, banner] = [h('header', { class: 'bar' }), h('div', { class: 'banners', role: 'alert' })];
  const update = () => {
    patch(bar, brand(), h('nav', { 'aria-label': 'Views' }, views.map(tab)), summary(), actions());
    patch(banner, warnings());
  };
  on(['route', 'connection', 'model'], update);
  update();

  addEventListener('keydown', (event) => {
    if (isTaken(event)) return;
    const { key } = event;
    const view = views[Number(key) - 1];
    if (view) location.hash = href(view.name);
    else if (key === '/') main.querySelector('input')?.select();
    else if (key === '?') help();
    else return;
    event.preventDefault();
  });
  return [h('button', { class: 'skip', onclick: () => main.focus() }, 'Skip to the content'), bar, banner, main, toasts];
}

function brand() {
  return h('div', { class: 'brand' },
    h('img', { src: 'console/icon.svg', alt: '', width: 24, height: 24 }),
    h('strong', { title: live.status?.version }, 'Muster'),
    h('span', {}, live.status?.domain));
}

/** @param {{name: string, title: string}} view */
function tab({ name, title }) {
  const groups = name === 'groups' && live.status?.groups;
  return h('a', { href: href(name), 'aria-current': route.view === name && 'page' },
    title, groups ? h('span', { class: 'count' }, number(groups)) : null);
}

function summary() {
  const { status } = live;
  return h('div', { class: 'summary' },
    h('span', { class: 'census' }, status && `${number(status.registered)} of ${count(status.users, 'user')} registered`),
    h('span', { class: `connection ${connection.state}`, role: 'status' }, STATES[connection.state]));
}

function actions() {
  const lock = () => {
    token.forget();
    location.reload();
  };
  return h('div', { class: 'row tight' },
    iconButton('theme', 'Light or dark', toggleTheme),
    iconButton('keys', 'Keys', help),
    token.get() && connection.state !== 'locked' && iconButton('lock', 'Forget the token', lock));
}

function warnings() {
  const failure = live.status?.store_failure;
  return [
    connection.state === 'away' && live.status && h('p', { class: 'bad' },
      h('strong', {}, connection.cause), ' What you see may be out of date. ',
      h('button', { onclick: () => connection.retry() }, 'Try now')),
    connection.state === 'behind' && h('p', { class: 'warn' },
      h('strong', {}, 'Events came faster than this page could read them.'), ' Loading everything again.'),
    failure && h('p', { class: 'bad' }, h('strong', {}, 'The store is failing: '), failure),
  ];
}

function help() {
  const keys = KEYS.map(([key, meaning]) => /** @type {const} */ ([h('kbd', {}, key), meaning]));
  dialog('Keys', facts(keys));
}
