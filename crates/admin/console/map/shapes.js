// Outlines: the configured areas, the places that live groups look in, and that of the criteria.

import { on } from '../bus.js';
import { h } from '../dom.js';
import { colourOf, live } from '../live.js';

/** @import { Shape } from '../types.js' */
/** @import { Scene } from '../views/map.js' */

/**
 * @param {L.Map} map
 * @param {AbortSignal} signal
 * @param {Scene} scene
 */
export function shapes(map, signal, scene) {
  const layers = L.layerGroup().addTo(map);
  let shown = '';
  const update = () => {
    const groups = live.groups.map((group) => ({ shapes: group.shapes, color: `var(${colourOf(group.id)})` }));
    const wanted = JSON.stringify([live.areas, groups, scene.shapes]);
    if (wanted === shown) return;
    shown = wanted;
    layers.clearLayers();
    for (const { name, shape } of live.areas) {
      outline(shape, 'area').addTo(layers);
      const bounds = boundsOf(shape);
      const top = shape.type === 'polygon' ? shape.points.reduce((a, b) => (b[0] > a[0] ? b : a)) : [bounds.getNorth(), shape.centre[1]];
      const icon = L.divIcon({ html: h('bdi', {}, name), className: 'area-name', iconSize: [0, 0] });
      L.marker([top[0], top[1]], { icon, interactive: false, keyboard: false, pane: 'overlayPane' }).addTo(layers);
    }
    for (const { shapes, color } of groups) {
      for (const shape of shapes) outline(shape, 'sought').addTo(layers).getElement()?.setAttribute('color', color);
    }
    for (const shape of scene.shapes) outline(shape, 'drawn').addTo(layers);
  };
  on(['model'], update, signal);
  update();
}

/**
 * @param {Shape} shape
 * @param {string} className
 */
export function outline(shape, className) {
  const options = { className, interactive: false };
  return shape.type === 'circle' ? L.circle(shape.centre, { ...options, radius: shape.radius }) : L.polygon(corners(shape.points), options);
}

/** @param {Shape} shape */
export function boundsOf(shape) {
  return shape.type === 'circle' ? L.latLng(shape.centre).toBounds(2 * shape.radius) : L.latLngBounds(corners(shape.points));
}

/**
 * Keeps a polygon whole across the antimeridian.
 * @param {[number, number][]} points
 */
function corners(points) {
  return points.map(([latitude, longitude]) => L.latLng(latitude, longitude - 360 * Math.round((longitude - points[0][1]) / 360)));
}
