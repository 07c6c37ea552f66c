// The users: a dot each on one canvas, and an element for the few who stand out.

import { on } from '../bus.js';
import { h, patch } from '../dom.js';
import { short } from '../format.js';
import { colourOf, live } from '../live.js';
import { route } from '../router.js';
import { colour } from '../theme.js';
import { icon } from '../ui/icons.js';
import { toneOf } from '../ui/parts.js';
import { canvas } from './canvas.js';

/** @import { Place } from '../live.js' */
/** @import { Point } from '../types.js' */
/** @import { Scene } from '../views/map.js' */
/** @import { Frame } from './canvas.js' */
/** @typedef {{colour: string, rank: number, isHollow?: boolean}} Look A higher rank is larger, and on top. */
/** @typedef {{user: string, x: number, y: number, look: Look}} Dot */

/** With more users in view than this, they have no names and do not glide; with more than that, they are specks. */
const [FEW, MANY] = [150, 1500];
const [GLIDE, RIPPLE] = [1000, 1600];
/** How many pixels from a dot still hit it. */
const REACH = 12;
const IDLE = { colour: '--dot', rank: 0 };
const OFFLINE = { ...IDLE, isHollow: true };
const MATCH = { colour: '--match', rank: 1 };
const calm = matchMedia('(prefers-reduced-motion: reduce)');

/**
 * @param {L.Map} map
 * @param {AbortSignal} signal
 * @param {Scene} scene
 */
export function crowd(map, signal, scene) {
  const pins = h('div', { class: 'pins' });
  /** Those in view, as last painted. @type {Dot[]} */
  let dots = [];

  const paint = (/** @type {Frame} */ frame) => {
    const [looks, time] = [memberLooks(), performance.now()];
    const glides = dots.length <= FEW && !calm.matches;
    let isMoving = false;
    dots = [];
    const add = (/** @type {string} */ user, /** @type {Point} */ at, /** @type {Look} */ look) => {
      const [x, y] = frame.project(at);
      if (x > -REACH && y > -REACH && x < frame.width + REACH && y < frame.height + REACH) dots.push({ user, x, y, look });
    };
    const lookOf = (/** @type {string} */ user, registered = true) =>
      (scene.matches ? scene.matches.has(user) && MATCH : looks.get(user)) || (registered ? IDLE : OFFLINE);
    for (const [user, place] of live.places) {
      if (user === scene.held?.user) continue;
      const isGliding = glides && time < place.movedAt + GLIDE && user !== scene.dropped;
      isMoving ||= isGliding;
      add(user, isGliding ? between(place, time) : place.at, lookOf(user, place.registered));
    }
    if (scene.held) add(scene.held.user, scene.held.at, lookOf(scene.held.user));
    dots.sort((a, b) => a.look.rank - b.look.rank);

    paintDots(frame.pen, dots);
    const marks = standingOut(time);
    if (dots.length <= FEW) paintNames(frame.pen, dots.filter(({ user }) => !marks.get(user)?.isNamed));
    patch(pins, dots.map((dot) => {
      const mark = marks.get(dot.user);
      return mark && pin(dot, mark);
    }));
    if (isMoving) repaint();
  };
  const repaint = canvas(map, signal, { pane: 'markerPane', above: pins, paint });
  on(['model', 'route', 'location', 'binding', 'user', 'member', 'talker', 'group', 'check'], repaint, signal);

  return {
    repaint,
    isCrowded: () => dots.length > FEW,
    /**
     * The user nearest to a pixel, if one is within reach. The selected one goes first.
     * @param {L.Point} pixel
     */
    userAt({ x, y }, reach = REACH) {
      let [nearest, least] = /** @type {[string | null, number]} */ ([null, reach]);
      for (const dot of dots) {
        const distance = Math.hypot(dot.x - x, dot.y - y);
        if (distance < REACH / 2 && dot.user === route.parameters.user) return dot.user;
        if (distance <= least) [nearest, least] = [dot.user, distance];
      }
      return nearest;
    },
  };
}

/**
 * @param {Place} place
 * @param {number} time
 * @returns {Point}
 */
function between({ from, at, movedAt }, time) {
  const left = 1 - (time - movedAt) / GLIDE;
  return [at[0] + (from[0] - at[0]) * left, at[1] + (from[1] - at[1]) * left];
}

/** The groups that are shown: the selected one, or all. */
function isShown(/** @type {string} */ group) {
  return (route.parameters.group ?? group) === group;
}

function memberLooks() {
  /** @type {Map<string, Look>} */
  const looks = new Map();
  for (const [group, roster] of live.rosters) {
    if (!isShown(group)) continue;
    const inside = { colour: colourOf(group), rank: 1 };
    const invited = { ...inside, isHollow: true };
    for (const [user, state] of roster) {
      if (['joined', 'initiator', 'alerted'].includes(state)) looks.set(user, inside);
      else if (['ringing', 'waiting'].includes(state) && !looks.has(user)) looks.set(user, invited);
    }
  }
  return looks;
}

/** @typedef {{isNamed?: boolean, talksIn?: string, change?: {serial: number, state: string}}} Mark */

/**
 * Who talks, is selected, or has just come or gone.
 * @param {number} time
 */
function standingOut(time) {
  /** @type {Map<string, Mark>} */
  const marks = new Map();
  const mark = (/** @type {string} */ user, /** @type {Mark} */ more) => marks.set(user, { ...more, ...marks.get(user) });
  for (const change of live.activity) if (time < change.seenAt + RIPPLE && isShown(change.group)) mark(change.user, { change });
  for (const [group, users] of live.talkers) if (isShown(group)) for (const user of users) mark(user, { isNamed: true, talksIn: group });
  if (route.parameters.user) mark(route.parameters.user, { isNamed: true });
  return marks;
}

/**
 * @param {Dot} dot
 * @param {Mark} mark
 */
function pin({ user, x, y }, { isNamed, talksIn, change }) {
  return h('div', {
    class: `pin ${talksIn ? 'talker' : ''} ${user === route.parameters.user ? 'selected' : ''}`,
    'data-key': user,
    style: `translate: ${x}px ${y}px; --tint: var(${talksIn ? colourOf(talksIn) : '--text'})`,
  },
  change && h('i', { class: `ripple ${toneOf(change.state)}`, 'data-key': change.serial }),
  isNamed && h('span', { 'data-key': 'name' }, talksIn && icon('talker'), h('bdi', {}, short(user))));
}

/**
 * @param {CanvasRenderingContext2D} pen
 * @param {Dot[]} dots
 */
function paintDots(pen, dots) {
  /** @type {Look | null} */
  let last = null;
  const scale = dots.length > FEW ? 0.65 : 1;
  pen.lineWidth = 2 * scale;
  for (const { x, y, look } of dots) {
    if (look !== last) {
      const [ink, paper] = [colour(look.colour), colour('--map')];
      [pen.fillStyle, pen.strokeStyle] = look.isHollow && dots.length <= MANY ? [paper, ink] : [ink, paper];
      last = look;
    }
    if (dots.length > MANY) {
      pen.fillRect(Math.round(x) - 1, Math.round(y) - 1, 2 + look.rank, 2 + look.rank);
      continue;
    }
    pen.beginPath();
    pen.arc(x, y, scale * (5.5 + 1.5 * look.rank - (look.isHollow ? 2 : 0)), 0, 2 * Math.PI);
    pen.fill();
    pen.stroke();
  }
}

/**
 * Leaves out a name that would cover a more important one.
 * @param {CanvasRenderingContext2D} pen
 * @param {Dot[]} dots
 */
function paintNames(pen, dots) {
  /** @type {{x: number, y: number, width: number}[]} */
  const taken = [];
  Object.assign(pen, { lineWidth: 3, lineJoin: 'round', strokeStyle: colour('--map') });
  for (const { user, x, y, look } of dots.toReversed()) {
    const text = short(user).slice(0, 24);
    const width = pen.measureText(text).width + 10;
    if (taken.some((other) => Math.abs(other.y - y) < 12 && x < other.x + other.width && other.x < x + width)) continue;
    taken.push({ x, y, width });
    pen.fillStyle = colour(look.rank ? '--text' : '--muted');
    pen.strokeText(text, x + 10, y + 4);
    pen.fillText(text, x + 10, y + 4);
  }
}
