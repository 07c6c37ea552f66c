// What lies under everything: a grid of coordinates, and tiles if the server names any.

import { colour } from '../theme.js';
import { canvas } from './canvas.js';

/** @import { Tiles } from '../types.js' */
/** @import { Frame } from './canvas.js' */

/** The least pixels between two lines. */
const SPACING = 110;

/**
 * @param {L.Map} map
 * @param {AbortSignal} signal
 * @param {Tiles | null | undefined} tiles
 */
export function ground(map, signal, tiles) {
  // With tiles, the grid shows wherever one is missing.
  map.createPane('grid');
  canvas(map, signal, { pane: 'grid', paint: (frame) => grid(map.getBounds(), frame) });
  if (tiles) L.tileLayer(tiles.url, { maxZoom: map.getMaxZoom(), referrerPolicy: 'strict-origin' }).addTo(map);
  L.control.scale({ imperial: false, position: 'bottomright' }).addTo(map);
}

/**
 * @param {L.LatLngBounds} bounds
 * @param {Frame} frame
 */
function grid(bounds, { pen, width, height, project }) {
  const line = (/** @type {[number, number, number, number]} */ box, /** @type {string} */ label, /** @type {[number, number]} */ at) => {
    pen.fillStyle = colour('--grid');
    pen.fillRect(...box);
    pen.fillStyle = colour('--faint');
    pen.fillText(label, ...at);
  };
  for (const longitude of rounds(bounds.getWest(), bounds.getEast(), width)) {
    const x = Math.round(project([0, longitude])[0]);
    line([x, 0, 1, height], degrees(L.Util.wrapNum(longitude, [-180, 180]), 'EW'), [x + 5, height - 7]);
  }
  for (const latitude of rounds(bounds.getSouth(), bounds.getNorth(), height)) {
    const y = Math.round(project([latitude, 0])[1]);
    line([0, y, width, 1], degrees(latitude, 'NS'), [7, y - 5]);
  }
}

/**
 * Round numbers between two ends that are so many pixels apart.
 * @param {number} from
 * @param {number} to
 * @param {number} pixels
 */
function rounds(from, to, pixels) {
  const least = ((to - from) * SPACING) / pixels;
  if (!(least > 0)) return [];
  const power = 10 ** Math.floor(Math.log10(least));
  const step = power * ([1, 2, 5].find((factor) => power * factor >= least) ?? 10);
  const first = Math.ceil(from / step);
  return Array.from({ length: Math.floor(to / step) - first + 1 }, (_, index) => (first + index) * step);
}

/**
 * @param {number} value
 * @param {string} sides The letters of the positive side and the negative.
 */
function degrees(value, sides) {
  return `${Number(Math.abs(value).toFixed(6))}° ${sides[Number(value < 0)]}`;
}
