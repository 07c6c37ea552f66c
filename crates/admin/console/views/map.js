// The map: users, areas and live groups.

import { on, paced } from '../bus.js';
import { h, patch } from '../dom.js';
import { coordinates, count } from '../format.js';
import { live } from '../live.js';
import { crowd } from '../map/crowd.js';
import { ground } from '../map/ground.js';
import { hands } from '../map/hands.js';
import { panel } from '../map/panel.js';
import { boundsOf, shapes } from '../map/shapes.js';
import { go, region, route } from '../router.js';
import { userField } from '../ui/fields.js';
import { icon } from '../ui/icons.js';
import { section } from '../ui/parts.js';
import { userCard, userFacts, userGroups } from '../ui/user.js';
import { QUESTION, questionOf, whyCriteria } from '../ui/why.js';

/** @import { Point, Shape } from '../types.js' */

/**
 * What the parts of the map share, beyond the address and the live data.
 * @typedef {object} Scene
 * @property {Set<string> | null} matches Who meets the criteria, if there are any.
 * @property {Shape[]} shapes The places in them.
 * @property {{user: string, at: Point} | null} held Who is being moved.
 * @property {string | null} dropped Who was moved last, and need not glide there.
 */

/** Where the reader last looked, as in the parameter `at`. */
let lastView = '';

/** @param {AbortSignal} signal */
export function mapView(signal) {
  /** @type {Scene} */
  const scene = { matches: null, shapes: [], held: null, dropped: null };
  const surface = h('div', { class: 'surface', tabindex: 0, role: 'application', 'aria-label': 'Map. Arrow keys pan; ? lists the other keys' });
  const stage = h('div', { class: 'stage' }, surface, h('div', { class: 'crosshair' }));
  // Leaflet measures its element, which must be in the page by then.
  queueMicrotask(() => signal.aborted || stage.append(...start(surface, signal, scene)));
  return h('div', { class: 'map-view' }, h('h1', { class: 'unseen' }, 'Map'), panel(signal, scene), stage);
}

/**
 * Gives what floats over the map.
 * @param {HTMLElement} surface
 * @param {AbortSignal} signal
 * @param {Scene} scene
 */
function start(surface, signal, scene) {
  const map = L.map(surface, {
    attributionControl: false,
    boxZoom: false,
    doubleClickZoom: false,
    fadeAnimation: false,
    keyboard: false,
    trackResize: false,
    zoomAnimation: false,
    zoomControl: false,
    zoomSnap: 0.25,
    minZoom: 2,
    maxZoom: 19,
  });
  const resizes = new ResizeObserver(() => map.invalidateSize());
  resizes.observe(surface);
  signal.addEventListener('abort', () => {
    resizes.disconnect();
    map.remove();
  });

  const fit = frame(map, signal, scene);
  ground(map, signal, live.status?.tiles);
  shapes(map, signal, scene);
  const { buttons, hint, move } = hands(map, signal, { scene, users: crowd(map, signal, scene), fit });
  const card = region(signal, ['user', ...QUESTION], ({ user, ...parameters }, signal) => user && userCard(user,
    userFacts(signal, user, { isBrief: true }),
    h('div', { class: 'row' }, h('button', { onclick: move }, icon('move'), 'Move'), h('small', { class: 'muted' }, 'or drag the dot')),
    parameters.criteria && section('For these criteria', whyCriteria(signal, user, questionOf(parameters))),
    userGroups(signal, user)));
  const finder = userField(signal, 'user', { label: 'Find a user', placeholder: 'Find a user' });
  return [h('div', { class: 'map-tools' }, finder, buttons, hint), legend(signal, scene), card];
}

/**
 * Decides what is in view, and gives the function that fits everything in.
 * @param {L.Map} map
 * @param {AbortSignal} signal
 * @param {Scene} scene
 */
function frame(map, signal, scene) {
  let isLost = false;
  const fit = () => {
    const bounds = L.latLngBounds([...live.places.values()].map(({ at }) => at));
    for (const { shape } of live.areas) bounds.extend(boundsOf(shape));
    isLost = !bounds.isValid();
    if (isLost) map.setView([30, 10], 2, { animate: false });
    else map.fitBounds(bounds, { padding: [56, 84], maxZoom: 16, animate: false });
  };
  const [latitude, longitude, zoom] = (route.parameters.at ?? lastView).split(',').map(Number);
  if (Math.abs(latitude) <= 90 && Number.isFinite(longitude + zoom)) map.setView([latitude, longitude], zoom);
  else fit();
  on(['location'], () => isLost && fit(), signal);

  map.on('moveend', paced(400, () => {
    if (signal.aborted || isLost) return;
    lastView = `${coordinates([map.getCenter().lat, map.getCenter().lng], ',')},${map.getZoom()}`;
    go({ at: lastView }, { replace: true });
  }));

  /** @type {typeof route.parameters} */
  let shown = route.parameters.at ? route.parameters : {};
  const reveal = () => {
    const { user, group } = route.parameters;
    const place = user && user !== shown.user && !scene.held && live.places.get(user);
    const [shape] = (group !== shown.group && live.groups.find(({ id }) => id === group)?.shapes) || [];
    shown = route.parameters;
    if (shape && !map.getBounds().intersects(boundsOf(shape))) map.fitBounds(boundsOf(shape).pad(0.5), { animate: false });
    // The user's card covers the right of the map.
    const card = Math.min(400, map.getSize().x / 2);
    if (place) map.panInside(place.at, { paddingTopLeft: [30, 30], paddingBottomRight: [card, 30], animate: false });
  };
  on(['route'], reveal, signal);
  reveal();
  return fit;
}

/**
 * @param {AbortSignal} signal
 * @param {Scene} scene
 */
function legend(signal, scene) {
  const element = h('div', { class: 'legend' });
  const key = (/** @type {string} */ look, /** @type {string} */ meaning) => h('span', { class: `key ${look}` }, meaning);
  const update = () => patch(element,
    live.places.size > 0
      ? [
        h('b', {}, `${count(live.places.size, 'user')} located`),
        scene.matches ? key('match', 'matches') : [key('member', 'in a group'), key('member hollow', 'invited')],
        key('', 'registered'),
        key('hollow', 'not registered'),
      ]
      : 'Nobody has a fresh location. To place someone, find them and choose Move.',
    live.status?.tiles && h('span', {}, live.status.tiles.attribution));
  on(['model', 'tick'], update, signal);
  update();
  return element;
}
