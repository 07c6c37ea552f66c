// A canvas that covers the map and is painted anew whenever the view changes.

import { on } from '../bus.js';
import { h } from '../dom.js';

/** @import { Point } from '../types.js' */

/**
 * @typedef {object} Frame
 * @property {CanvasRenderingContext2D} pen
 * @property {number} width
 * @property {number} height
 * @property {(point: Point) => [number, number]} project Gives pixels from the top left corner.
 */

/** The least milliseconds between two paints that the data asks for. */
const PACE = 33;

/**
 * Gives a function that asks for a paint.
 * @param {L.Map} map
 * @param {AbortSignal} signal
 * @param {{pane: string, above?: HTMLElement, paint: (frame: Frame) => void}} options
 */
export function canvas(map, signal, { pane, above, paint }) {
  const element = h('canvas');
  const layer = h('div', { class: 'layer', 'aria-hidden': 'true' }, element, above);
  map.getPane(pane)?.append(layer);
  let [isDue, rest] = [false, PACE];

  const paintNow = () => {
    const pen = element.getContext('2d');
    if (signal.aborted || !pen) return;
    const started = performance.now();
    const { x: width, y: height } = map.getSize();
    L.DomUtil.setPosition(layer, map.containerPointToLayerPoint([0, 0]));
    const [across, down] = [Math.round(width * devicePixelRatio), Math.round(height * devicePixelRatio)];
    if (element.width !== across || element.height !== down) {
      Object.assign(element, { width: across, height: down });
      element.style.cssText = `width: ${width}px; height: ${height}px`;
    }
    pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
    pen.clearRect(0, 0, width, height);
    pen.font = `500 11px ${getComputedStyle(element).fontFamily}`;
    paint({ pen, width, height, project: projection(map) });
    // However many there are to paint, most of the time is left for the reader.
    rest = Math.max(PACE, 4 * (performance.now() - started));
  };
  const repaint = () => {
    if (isDue) return;
    isDue = true;
    setTimeout(() => requestAnimationFrame(() => {
      isDue = false;
      paintNow();
    }), rest);
  };
  map.on('move resize', repaint).on('zoom viewreset', paintNow);
  on(['theme'], repaint, signal);
  repaint();
  return repaint;
}

/**
 * Web Mercator without Leaflet's objects, onto the copy of the world that is in view.
 * @param {L.Map} map
 * @returns {Frame['project']}
 */
function projection(map) {
  const [world, centre, size] = [256 * 2 ** map.getZoom(), map.getCenter(), map.getSize()];
  const north = (/** @type {number} */ latitude) => Math.asinh(Math.tan((latitude * Math.PI) / 180)) / (2 * Math.PI);
  const middle = north(centre.lat);
  return ([latitude, longitude]) => {
    const east = (longitude - centre.lng) / 360;
    return [size.x / 2 + world * (east - Math.round(east)), size.y / 2 - world * (north(latitude) - middle)];
  };
}
