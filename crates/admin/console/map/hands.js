// The pointer and the keyboard on the map, and the buttons that do the same.

import { h, isTaken, patch } from '../dom.js';
import { short } from '../format.js';
import { live } from '../live.js';
import { go, route } from '../router.js';
import { icon, iconButton } from '../ui/icons.js';
import { areaTool, circleTool, moveTool } from './tools.js';

/** @import { Scene } from '../views/map.js' */
/** @import { crowd } from './crowd.js' */
/** @import { Tool } from './tools.js' */

/** @type {Record<string, [number, number] | undefined>} */
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
/** In pixels: an arrow key's step, the same with Shift, and how far a press may slip and stay a click. */
const [STEP, STRIDE, SLIP] = [20, 100, 4];

/**
 * @param {L.Map} map
 * @param {AbortSignal} signal
 * @param {{scene: Scene, users: ReturnType<typeof crowd>, fit: () => void}} parts
 */
export function hands(map, signal, { scene, users, fit }) {
  const surface = map.getContainer();
  const [buttons, hint] = [h('div', { class: 'region' }), h('div', { class: 'hint', role: 'status' })];
  /** @type {Tool | null} */
  let tool = null;
  /** A press on a user, which becomes a drag once it has slipped. @type {{user: string, from: L.Point} | null} */
  let press = null;
  let wasDragged = false;

  const take = (/** @type {Tool | null} */ next) => {
    tool?.putAway();
    tool = next;
    surface.classList.toggle('aiming', !!tool);
    if (tool) surface.focus();
    draw();
  };
  const set = (/** @type {L.LatLng} */ at) => (tool?.set(at) ? take(null) : draw());
  const drawArea = () => take(tool?.name === 'area' ? null : areaTool(map));
  const drawCircle = () => take(tool?.name === 'circle' ? null : circleTool(map));
  const move = () => {
    const { user } = route.parameters;
    if (!user) return;
    map.panTo(live.places.get(user)?.at ?? map.getCenter(), { animate: false });
    take(moveTool(user, scene, users.repaint));
    tool?.aim(map.getCenter());
  };

  function draw() {
    const toggle = (/** @type {'area' | 'circle'} */ name, /** @type {string} */ label, /** @type {() => void} */ onclick) =>
      h('button', { class: 'plain', 'aria-pressed': String(tool?.name === name), onclick }, icon(name), label);
    patch(buttons,
      h('div', { class: 'card row tight' }, toggle('area', 'Draw an area', drawArea), toggle('circle', 'Draw a circle', drawCircle)),
      h('div', { class: 'card row tight' },
        iconButton('plus', 'Zoom in', () => map.zoomIn()),
        iconButton('minus', 'Zoom out', () => map.zoomOut()),
        iconButton('fit', 'Fit everything', fit)));
    patch(hint, tool && !press && h('p', {}, h('b', {}, tool.hint()), ' Click, or use the arrows and Enter. Esc cancels.'));
  }

  /** @type {Record<string, (() => unknown) | undefined>} */
  const shortcuts = {
    a: drawArea,
    c: drawCircle,
    m: move,
    f: fit,
    '+': () => map.zoomIn(),
    '=': () => map.zoomIn(),
    '-': () => map.zoomOut(),
    backspace: () => {
      tool?.undo?.();
      draw();
    },
    escape: () => {
      press = null;
      if (tool) take(null);
      else go({ user: null });
    },
  };
  const onKey = (/** @type {KeyboardEvent} */ event) => {
    if (isTaken(event)) return;
    const { key, target } = event;
    const [arrow, shortcut] = [target === surface && ARROWS[key], shortcuts[key.toLowerCase()]];
    if (arrow) {
      map.panBy(L.point(arrow).multiplyBy(event.shiftKey ? STRIDE : STEP), { animate: false });
      tool?.aim(map.getCenter());
    } else if (target === surface && key === 'Enter') {
      if (tool) set(map.getCenter());
      else go({ user: users.userAt(map.getSize().divideBy(2), 2 * STEP) });
    } else if (shortcut) {
      shortcut();
    } else {
      return;
    }
    surface.classList.add('by-keys');
    event.preventDefault();
  };

  /** In a crowd every press would hit someone, so there only the selected user can be dragged. */
  const isDraggable = (/** @type {string} */ user) => !users.isCrowded() || user === route.parameters.user;
  const onPress = (/** @type {PointerEvent} */ event) => {
    const from = map.mouseEventToContainerPoint(event);
    const user = !tool && event.button === 0 && users.userAt(from);
    wasDragged = false;
    surface.classList.remove('by-keys');
    if (!user || !isDraggable(user)) return;
    press = { user, from };
    map.dragging.disable();
    surface.setPointerCapture(event.pointerId);
  };
  const onMove = (/** @type {PointerEvent} */ event) => {
    const pixel = map.mouseEventToContainerPoint(event);
    if (press && !tool && pixel.distanceTo(press.from) > SLIP) {
      wasDragged = true;
      take(moveTool(press.user, scene, users.repaint));
      go({ user: press.user });
    }
    tool?.aim(map.mouseEventToLatLng(event));
    const user = !tool && users.userAt(pixel);
    surface.title = user ? short(user) : '';
    surface.classList.toggle('over-user', !!user);
  };
  const onRelease = (/** @type {PointerEvent} */ event) => {
    if (press && tool && event.type === 'pointerup') set(map.mouseEventToLatLng(event));
    else if (press) take(null);
    press = null;
    map.dragging.enable();
  };

  addEventListener('keydown', onKey, { signal });
  surface.addEventListener('pointerdown', onPress, { capture: true });
  surface.addEventListener('pointermove', onMove);
  surface.addEventListener('pointerup', onRelease);
  surface.addEventListener('pointercancel', onRelease);
  map.on('click', ({ latlng, containerPoint }) => {
    if (tool) set(latlng);
    else if (!wasDragged) go({ user: users.userAt(containerPoint) });
  });
  draw();
  return { buttons, hint, move };
}
