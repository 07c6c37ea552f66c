// What a click, or Enter at the crosshair, does for a while: set a corner, a radius or a user's place.

import { coordinates, short } from '../format.js';
import { go, route } from '../router.js';
import { moveUser } from '../ui/user.js';
import { outline } from './shapes.js';

/** @import { Point, Shape } from '../types.js' */
/** @import { Scene } from '../views/map.js' */

/**
 * @typedef {object} Tool
 * @property {string} name
 * @property {() => string} hint
 * @property {(at: L.LatLng) => void} aim The pointer or the crosshair has moved.
 * @property {(at: L.LatLng) => boolean} set Says whether the tool is done.
 * @property {() => void} [undo]
 * @property {() => void} putAway
 */

/** A corner within so many pixels of the first or the last closes the area. */
const SNAP = 9;

/**
 * @param {L.Map} map
 * @returns {Tool}
 */
export function areaTool(map) {
  /** @type {L.LatLng[]} */
  const corners = [];
  const sketch = sketchpad(map);
  const aim = (/** @type {L.LatLng} */ at) => sketch.show({ type: 'polygon', points: [...corners, at].map(plain) }, corners);
  return {
    name: 'area',
    hint: () => (corners.length < 3 ? `Set corner ${corners.length + 1}` : 'Set another corner, or the same one again to finish'),
    aim,
    set(at) {
      const isRepeated = [corners[0], corners.at(-1)].some((corner) => corner && pixelsBetween(map, corner, at) < SNAP);
      if (!isRepeated) corners.push(at);
      aim(at);
      if (!isRepeated || corners.length < 3) return false;
      lookIn(`polygon=${corners.map((corner) => coordinates(wrapped(corner), ' ')).join(';')}`);
      return true;
    },
    undo: () => aim(corners.pop() ?? map.getCenter()),
    putAway: sketch.remove,
  };
}

/**
 * @param {L.Map} map
 * @returns {Tool}
 */
export function circleTool(map) {
  /** @type {L.LatLng | null} */
  let centre = null;
  const sketch = sketchpad(map);
  const radius = (/** @type {L.LatLng} */ at) => Math.ceil(centre?.distanceTo(at) ?? 0);
  const aim = (/** @type {L.LatLng} */ at) => centre && sketch.show({ type: 'circle', centre: plain(centre), radius: radius(at) }, [centre]);
  return {
    name: 'circle',
    hint: () => (centre ? 'Set a point on the edge' : 'Set the centre'),
    aim,
    set(at) {
      centre ??= at;
      aim(at);
      if (pixelsBetween(map, centre, at) < SNAP) return false;
      lookIn(`circle=${coordinates(wrapped(centre), ' ')} ${radius(at)}`);
      return true;
    },
    putAway: sketch.remove,
  };
}

/**
 * @param {string} user
 * @param {Scene} scene
 * @param {() => void} repaint
 * @returns {Tool}
 */
export function moveTool(user, scene, repaint) {
  let isDropped = false;
  const hold = (/** @type {Point | null} */ at) => {
    scene.held = at && { user, at };
    repaint();
  };
  return {
    name: 'move',
    hint: () => `Put ${short(user)} down`,
    aim: (at) => hold(wrapped(at)),
    set(at) {
      [isDropped, scene.dropped] = [true, user];
      hold(wrapped(at));
      // They stay in hand until the server has answered, so that they do not jump back meanwhile.
      moveUser(user, wrapped(at)).then(() => hold(null));
      return true;
    },
    putAway: () => isDropped || hold(null),
  };
}

/**
 * Puts a place in the criteria, instead of any that they had.
 * @param {string} term
 */
function lookIn(term) {
  const others = (route.parameters.criteria ?? '').split(',').filter((old) => old.trim() && !/^\s*(area|circle|near|polygon)\s*=/i.test(old));
  go({ criteria: [...others, term].join(',') });
}

/** @param {L.Map} map */
function sketchpad(map) {
  const layers = L.layerGroup().addTo(map);
  return {
    show(/** @type {Shape} */ shape, /** @type {L.LatLng[]} */ handles) {
      layers.clearLayers().addLayer(outline(shape, 'drawn'));
      for (const at of handles) L.circleMarker(at, { radius: 4, className: 'handle', interactive: false }).addTo(layers);
    },
    remove: () => void layers.remove(),
  };
}

/**
 * @param {L.Map} map
 * @param {L.LatLng} a
 * @param {L.LatLng} b
 */
function pixelsBetween(map, a, b) {
  return map.project(a).distanceTo(map.project(b));
}

/** @returns {Point} */
function plain(/** @type {L.LatLng} */ { lat, lng }) {
  return [lat, lng];
}

/** @param {L.LatLng} at */
function wrapped(at) {
  return plain(at.wrap());
}
