// The small pieces that every view is made of.

import { h } from '../dom.js';
import { clock, split } from '../format.js';
import { live } from '../live.js';
import { href } from '../router.js';

/** @import { Parameters } from '../api.js' */
/** @import { Content } from '../dom.js' */

const TONES = Object.entries({
  good: ['joined', 'delivered', 'read', 'registered', 'up', 'answered', 'live', 'matches'],
  busy: ['ringing', 'waiting', 'asked', 'dropped', 'imminent-peril'],
  bad: ['refused', 'failed', 'down', 'emergency', 'alert', 'alerted', 'undelivered', 'may-not-participate'],
  info: ['initiator', 'handed-over', 'would-be-asked', 'broadcast'],
});

/** @param {string} state */
export function toneOf(state) {
  return TONES.find(([, states]) => states.includes(state))?.[0] ?? 'quiet';
}

/** @param {string} state */
export function badge(state) {
  return h('span', { class: `badge ${toneOf(state)}` }, state.replaceAll('-', ' '));
}

/**
 * An ID. Our own domain goes without saying.
 * @param {string} id
 */
export function name(id) {
  const { name: user, domain } = split(id);
  const isForeign = domain !== `@${live.status?.domain}`;
  return h('bdi', { class: 'name', title: id }, user, isForeign && h('span', {}, domain));
}

/**
 * @param {string} id
 * @param {Parameters} [parameters]
 */
export function groupLink(id, parameters) {
  return h('a', { href: href('groups', parameters, id) }, name(id));
}

/** @param {string | null} criteria */
export function criteriaText(criteria) {
  return criteria ? h('code', { class: 'criteria', title: criteria }, criteria) : muted('a list of users');
}

/** @param {...Content} content */
export function muted(...content) {
  return h('span', { class: 'muted' }, content);
}

/**
 * @param {string | null} at
 * @param {{precise?: boolean}} [options]
 */
export function time(at, options) {
  return at && h('time', { datetime: at, title: at }, clock(at, options));
}

/** @param {Record<string, string[]>} values */
export function attributes(values) {
  const tags = Object.entries(values).map(([key, list]) => h('span', { class: 'tag' }, muted(key), ' ', list.join(', ')));
  return tags.length ? h('span', { class: 'tags' }, tags) : muted('none');
}

/**
 * Names and values. One without a value is left out.
 * @param {(readonly [Content, Content])[]} pairs
 */
export function facts(pairs) {
  const given = pairs.filter(([, value]) => value || value === 0);
  return h('dl', { class: 'facts' }, given.map(([term, value]) => h('div', {}, h('dt', {}, term), h('dd', {}, value))));
}

/**
 * What stands where there is nothing to show.
 * @param {string} title
 * @param {...Content} advice
 */
export function notice(title, ...advice) {
  return h('div', { class: 'notice' }, h('strong', {}, title), h('p', {}, advice));
}

/**
 * @param {Content} title
 * @param {...Content} content
 */
export function section(title, ...content) {
  return h('section', { class: 'section' }, h('h3', {}, title), content);
}

/**
 * A view with a heading.
 * @param {string} title
 * @param {Content} tools
 * @param {...Content} content
 */
export function page(title, tools, ...content) {
  return h('div', { class: 'page' }, h('header', { class: 'row spread' }, h('h1', {}, title), tools), content);
}
