// Builds and updates elements. Data only ever becomes text nodes and attribute values.

/** @typedef {Node | string | number | boolean | null | undefined | Contents} Content */
/** @typedef {Content[]} Contents */
/** @typedef {string | number | boolean | null | undefined | ((event: never) => unknown)} Property */

/**
 * An element. A function becomes a handler, and `false` or `null` leaves an attribute or a child out.
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Record<string, Property>} [properties]
 * @param {...Content} content
 */
export function h(tag, properties = {}, ...content) {
  const element = document.createElement(tag);
  for (const [name, value] of Object.entries(properties)) {
    if (typeof value === 'function') Reflect.set(element, name, value);
    else if (value === true) element.setAttribute(name, '');
    else if (value !== false && value !== null && value !== undefined) set(element, name, String(value));
  }
  element.append(...nodes(content));
  return element;
}

/**
 * Makes `parent` show `content`, keeping the elements that are there, so that focus, selection and a
 * click in progress outlive an update. `data-key` names an item of a list.
 * @param {Element} parent
 * @param {...Content} content
 */
export function patch(parent, ...content) {
  const present = [...parent.childNodes];
  const keyed = new Map(present.map((node) => [keyOf(node), node]));
  const unkeyed = present.filter((node) => !keyOf(node));
  const wanted = nodes(content).map((node) => {
    const key = keyOf(node);
    const old = key ? keyed.get(key) : unkeyed.shift();
    keyed.delete(key);
    return old?.nodeName === node.nodeName ? morph(old, node) : node;
  });
  const kept = new Set(wanted);
  for (const node of present) if (!kept.has(node)) node.remove();
  let next = parent.firstChild;
  for (const node of wanted) {
    if (node === next) next = next.nextSibling;
    else parent.insertBefore(node, next);
  }
}

/**
 * Whether a key belongs to a field, a dialog or the browser, and so is no shortcut.
 * @param {KeyboardEvent} event
 */
export function isTaken({ target, ctrlKey, metaKey, altKey }) {
  return ctrlKey || metaKey || altKey || (target instanceof Element && target.closest('input, select, dialog') !== null);
}

/**
 * @param {Node} old
 * @param {Node} fresh
 */
function morph(old, fresh) {
  if (old instanceof Element && fresh instanceof Element) {
    for (const name of old.getAttributeNames()) {
      // The reader decides whether a <details> is open.
      if (!fresh.hasAttribute(name) && name !== 'open') old.removeAttribute(name);
    }
    for (const { name, value } of fresh.attributes) {
      if (old.getAttribute(name) !== value && name !== 'open') set(old, name, value);
    }
    if (old instanceof HTMLElement && fresh instanceof HTMLElement) old.onclick = fresh.onclick;
    patch(old, [...fresh.childNodes]);
  } else if (old.nodeValue !== fresh.nodeValue) {
    old.nodeValue = fresh.nodeValue;
  }
  return old;
}

/**
 * @param {Element} element
 * @param {string} name
 * @param {string} value
 */
function set(element, name, value) {
  // The Content-Security-Policy forbids the attribute, but not the property.
  if (name === 'style' && element instanceof HTMLElement) element.style.cssText = value;
  else element.setAttribute(name, value);
}

/** @param {Node} node */
function keyOf(node) {
  return node instanceof Element ? node.getAttribute('data-key') : null;
}

/**
 * @param {Content} content
 * @returns {Node[]}
 */
function nodes(content) {
  if (Array.isArray(content)) return content.flatMap(nodes);
  if (content instanceof Node) return [content];
  const isText = typeof content === 'number' || (typeof content === 'string' && content !== '');
  return isText ? [document.createTextNode(String(content))] : [];
}
