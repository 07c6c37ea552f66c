// Line icons on a grid of 16.

import { h } from '../dom.js';

const SVG = 'http://www.w3.org/2000/svg';
const PATHS = {
  area: 'M2.5 6 8 2l5.5 3.5-1.5 8-8-1z',
  circle: 'M8 2a6 6 0 1 0 0 12A6 6 0 0 0 8 2M8 8h6',
  close: 'm4 4 8 8m0-8-8 8',
  download: 'M8 2v8M4.5 7 8 10.5 11.5 7M3 13.5h10',
  fit: 'M2.5 6V2.5H6m4 0h3.5V6m0 4v3.5H10m-4 0H2.5V10',
  keys: 'M1.5 4h13v8h-13zM4 6.5h.1m2.5 0h.1m2.6 0h.1m2.5 0h.1M5 9.5h6',
  lock: 'M3.5 7.5h9v6h-9zm2 0V5a2.5 2.5 0 0 1 5 0v2.5',
  minus: 'M3 8h10',
  move: 'M8 1.5v13M1.5 8h13M6 3.5l2-2 2 2m-4 9 2 2 2-2M3.5 6l-2 2 2 2m9-4 2 2-2 2',
  plus: 'M3 8h10M8 3v10',
  talker: 'M2 6.5v3h2.5L8 12.5v-9L4.5 6.5zm8.5-.5a3 3 0 0 1 0 4m2-6a6 6 0 0 1 0 8',
  theme: 'M8 2a6 6 0 1 0 0 12A6 6 0 0 0 8 2v12m2-11.5v11m2-10v9',
  tick: 'm3 8.5 3.5 3.5L13 4.5',
};

/** @param {keyof typeof PATHS} name */
export function icon(name) {
  const [svg, path] = [document.createElementNS(SVG, 'svg'), document.createElementNS(SVG, 'path')];
  svg.setAttribute('viewBox', '0 0 16 16');
  svg.setAttribute('class', 'icon');
  svg.setAttribute('aria-hidden', 'true');
  path.setAttribute('d', PATHS[name]);
  svg.append(path);
  return svg;
}

/**
 * @param {keyof typeof PATHS} name
 * @param {string} label
 * @param {() => void} onclick
 */
export function iconButton(name, label, onclick) {
  return h('button', { type: 'button', class: 'plain', title: label, 'aria-label': label, onclick }, icon(name));
}
