// What is going on now: loaded once, then kept true by the event stream.

import { get, getAll, path } from './api.js';
import { emit, on, paced } from './bus.js';

/** @import { Area, Group, Line, Location, Member, MemberLine, Page, Point, Status } from './types.js' */
/** @typedef {{at: Point, from: Point, movedAt: number, reportedAt: number, registered: boolean}} Place */
/** @typedef {MemberLine & {serial: number, seenAt: number}} Activity */

/** The live groups that the map lists, and those of them whose members it colours unasked. */
const [LISTED, FOLLOWED] = [50, 10];
const ACTIVITY = 40;
const COLOURS = 5;

export const live = {
  /** @type {Status | null} */
  status: null,
  /** @type {Area[]} */
  areas: [],
  /** @type {Map<string, Place>} */
  places: new Map(),
  /** @type {Group[]} */
  groups: [],
  hasMoreGroups: false,
  /** Each member's state, for the groups that are followed. @type {Map<string, Map<string, string>>} */
  rosters: new Map(),
  /** @type {Map<string, string[]>} */
  talkers: new Map(),
  /** Newest first. @type {Activity[]} */
  activity: [],
};

/** @type {Map<string, number>} */
const colours = new Map();
let [skew, serial] = [0, 0];

/** The server's time. */
export function now() {
  return Date.now() + skew;
}

/**
 * The CSS variable with a group's colour, which it keeps while it lives.
 * @param {string} group
 */
export function colourOf(group) {
  return `--group-${colours.get(group) ?? 0}`;
}

/** Loads everything anew. The events that came meanwhile must be applied afterwards. */
export async function load() {
  const [locations] = await Promise.all([getLocations(), loadAreas(), loadStatus()]);
  for (const table of [live.places, live.rosters, live.talkers]) table.clear();
  locations.items.forEach(locate);
  await loadGroups();
}

/**
 * Keeps a live group's roster from now on.
 * @param {string} group
 */
export async function follow(group) {
  if (live.rosters.has(group)) return;
  /** @type {Map<string, string>} */
  const roster = new Map();
  live.rosters.set(group, roster);
  try {
    /** @type {Page<Member>} */
    const members = await getAll(path`/groups/${group}/members`);
    // What an event has said meanwhile is newer.
    for (const { user, state } of members.items) if (!roster.has(user)) roster.set(user, state);
    emit('model');
  } catch {
    live.rosters.delete(group);
  }
}

/** @param {Location} location */
export function locate({ user, latitude, longitude, registered, reported_at }) {
  if (latitude === null || longitude === null) {
    live.places.delete(user);
    return;
  }
  /** @type {Point} */
  const at = [latitude, longitude];
  const from = live.places.get(user)?.at ?? at;
  live.places.set(user, { at, from, movedAt: performance.now(), reportedAt: Date.parse(reported_at), registered });
}

/** @returns {Promise<Page<Location>>} */
function getLocations() {
  return getAll('/locations', { limit: 10_000 });
}

/** The event that puts someone on the map does not say whether they are registered. */
async function loadRegistrations() {
  (await getLocations()).items.forEach(register);
  emit('model');
}

/** @param {{user: string, registered: boolean}} state */
function register({ user, registered }) {
  const place = live.places.get(user);
  if (place) place.registered = registered;
}

async function loadAreas() {
  /** @type {Page<Area>} */
  const { items } = await getAll('/areas');
  live.areas = items;
}

async function loadStatus() {
  /** @type {Status} */
  const status = await get('/status');
  [live.status, skew] = [status, Date.parse(status.time) - Date.now()];
  emit('model');
}

async function loadGroups() {
  /** @type {Page<Group>} */
  const { items, next } = await get('/groups', { limit: LISTED });
  live.hasMoreGroups = next !== null;
  live.groups = items.sort((a, b) => a.started_at.localeCompare(b.started_at));
  for (const id of colours.keys()) if (!items.some((group) => group.id === id)) colours.delete(id);
  for (const { id, live: call } of items) {
    if (!live.talkers.has(id)) live.talkers.set(id, call?.talkers ?? []);
    if (colours.has(id)) continue;
    const free = [...Array(COLOURS).keys()].find((colour) => ![...colours.values()].includes(colour));
    colours.set(id, free ?? colours.size % COLOURS);
  }
  for (const { id } of items.slice(0, FOLLOWED)) follow(id);
  emit('model');
}

/** A failure here needs no report: the stream fails too, and everything is loaded when it is back. */
const quietly = (/** @type {() => Promise<void>} */ job) => () => job().catch(() => {});
const refreshStatus = paced(1000, quietly(loadStatus));
const refreshRegistrations = paced(5000, quietly(loadRegistrations));

on(['group', 'member', 'record'], paced(300, quietly(loadGroups)));
on(['group', 'user', 'binding', 'watch'], refreshStatus);

on(['location'], (/** @type {Omit<Location, 'registered'>} */ event) => {
  const known = live.places.get(event.user);
  locate({ ...event, registered: known?.registered ?? true });
  if (!known && live.places.has(event.user)) refreshRegistrations();
});

on(['binding'], register);

on(['user'], (/** @type {{user: string, removed: boolean}} */ { user, removed }) => {
  if (removed) live.places.delete(user);
});

on(['group'], (/** @type {{group: string, live: boolean}} */ event) => {
  if (event.live) return;
  live.rosters.delete(event.group);
  live.talkers.delete(event.group);
});

// A group may outlive its call or its alert, and no event then tells of each member.
on(['record'], (/** @type {Line} */ { group, event }) => {
  if (['call-ended', 'alert-cancelled'].includes(event)) live.rosters.delete(group);
});

on(['talker'], (/** @type {{group: string, talkers: string[]}} */ { group, talkers }) => {
  live.talkers.set(group, talkers);
});

on(['member'], (/** @type {MemberLine} */ line) => {
  live.rosters.get(line.group)?.set(line.user, line.state);
  if (line.state === 'ringing') return;
  live.activity.unshift({ ...line, serial: ++serial, seenAt: performance.now() });
  live.activity.splice(ACTIVITY);
});

// No event tells of a reloaded configuration, a location that goes stale or a store that fails.
on(['check'], paced(15_000, quietly(loadAreas)));
on(['check'], () => {
  const oldest = now() - 1000 * (live.status?.location_max_age ?? Infinity);
  for (const [user, place] of live.places) if (place.reportedAt < oldest) live.places.delete(user);
  refreshStatus();
});
