// Values as words.

import { live, now } from './live.js';

/** @import { Point } from './types.js' */

const NUMBER = new Intl.NumberFormat('en');
const CLOCK = new Intl.DateTimeFormat('en-GB', { timeStyle: 'medium' });
const DAY = new Intl.DateTimeFormat('en-GB', { day: 'numeric', month: 'short' });

/** @param {number} value */
export function number(value) {
  return NUMBER.format(value);
}

/**
 * @param {number} value
 * @param {string} noun
 */
export function count(value, noun, plural = `${noun}s`) {
  return `${number(value)} ${value === 1 ? noun : plural}`;
}

/**
 * The local time, with the day unless it is today.
 * @param {string} time
 */
export function clock(time, { precise = false } = {}) {
  const date = new Date(time);
  const day = date.toDateString() === new Date().toDateString() ? '' : `${DAY.format(date)} `;
  return day + CLOCK.format(date) + (precise ? `.${String(date.getMilliseconds()).padStart(3, '0')}` : '');
}

/**
 * The time from `start` until `end`, or until now.
 * @param {string} start
 * @param {string | null} [end]
 */
export function elapsed(start, end) {
  const seconds = Math.max(0, Math.floor(((end ? Date.parse(end) : now()) - Date.parse(start)) / 1000));
  const minutes = Math.floor(seconds / 60);
  if (minutes >= 60) return `${Math.floor(minutes / 60)} h ${minutes % 60} min`;
  return minutes ? `${minutes} min ${seconds % 60} s` : `${seconds} s`;
}

/**
 * To about a metre.
 * @param {Point} point
 */
export function coordinates(point, separator = ', ') {
  return point.map((degrees) => Number(degrees.toFixed(5))).join(separator);
}

/**
 * An ID without `sip:`, as its name and its `@domain`. `J%C3%B6rg` reads as `Jörg`.
 * @param {string} id
 */
export function split(id) {
  const [, name = id, domain = ''] = /^(?:sip:)?(.*?)(@[^@]*)?$/s.exec(id) ?? [];
  try {
    return { name: decodeURI(name), domain };
  } catch {
    return { name, domain };
  }
}

/**
 * An ID without `sip:` and without our own domain.
 * @param {string} id
 */
export function short(id) {
  const { name, domain } = split(id);
  return domain === `@${live.status?.domain}` ? name : name + domain;
}

/**
 * The ID that someone means by `ben` or `ben@a.example`.
 * @param {string} text
 */
export function fullId(text) {
  if (!text || /^(sips?|tel):/i.test(text)) return text;
  const escaped = encodeURI(text).replace(/%25(?=[\dA-F]{2})/gi, '%');
  return `sip:${escaped}${text.includes('@') ? '' : `@${live.status?.domain}`}`;
}
