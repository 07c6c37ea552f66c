// Light or dark: the system's choice, unless the reader makes another.

import { emit } from './bus.js';
import { h } from './dom.js';

const KEY = 'muster.theme';
const system = matchMedia('(prefers-color-scheme: dark)');
/** @type {Map<string, string>} */
const resolved = new Map();

system.addEventListener('change', apply);
apply();

export function toggleTheme() {
  if (localStorage.getItem(KEY) === opposite()) localStorage.removeItem(KEY);
  else localStorage.setItem(KEY, opposite());
  apply();
}

/**
 * The value of a colour variable, for a canvas.
 * @param {string} variable
 */
export function colour(variable) {
  let value = resolved.get(variable);
  if (!value) {
    const probe = document.body.appendChild(h('i', { style: `color: var(${variable})` }));
    value = getComputedStyle(probe).color;
    resolved.set(variable, value);
    probe.remove();
  }
  return value;
}

function opposite() {
  return system.matches ? 'light' : 'dark';
}

function apply() {
  document.documentElement.dataset.theme = localStorage.getItem(KEY) ?? (system.matches ? 'dark' : 'light');
  resolved.clear();
  emit('theme');
}
