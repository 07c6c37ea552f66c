// Fields that each show and change one parameter of the address.

import { get } from '../api.js';
import { on, paced } from '../bus.js';
import { h, patch } from '../dom.js';
import { fullId, short } from '../format.js';
import { go, route } from '../router.js';

/** @import { Page, User } from '../types.js' */
/** @typedef {{label: string, placeholder?: string, showLabel?: boolean}} Looks */

let lists = 0;

/**
 * A text that counts on Enter or on leaving the field, or if `isEager` while it is typed.
 * @param {AbortSignal} signal
 * @param {string} parameter
 * @param {Looks & {isEager?: boolean, isCode?: boolean, read?: (text: string) => string, write?: (value: string) => string}} options
 */
export function textField(signal, parameter, { isEager, isCode, read = String, write = String, ...looks }) {
  const commit = () => !signal.aborted && go({ [parameter]: read(input.value.trim()) }, { replace: isEager });
  const eagerly = paced(250, commit);
  /** @type {HTMLInputElement} */
  const input = h('input', {
    type: 'search',
    class: isCode && 'code',
    placeholder: looks.placeholder,
    autocomplete: 'off',
    spellcheck: 'false',
    onchange: commit,
    oninput: () => (isEager ? eagerly() : input.value || commit()),
  });
  follow(signal, parameter, (value) => {
    const isBeingTyped = isEager && document.activeElement === input;
    if (!isBeingTyped && read(input.value.trim()) !== value) input.value = write(value);
  });
  return labelled(input, looks);
}

/**
 * A user's ID, with suggestions. `ben` stands for the one in our own domain.
 * @param {AbortSignal} signal
 * @param {string} parameter
 * @param {Looks} looks
 */
export function userField(signal, parameter, looks) {
  const field = textField(signal, parameter, { ...looks, read: fullId, write: short });
  const [input, list] = [field.querySelector('input'), h('datalist', { id: `suggestions-${++lists}` })];
  const suggest = async () => {
    /** @type {Page<User> | null} */
    const page = await get('/users', { search: input?.value.trim(), limit: 8 }).catch(() => null);
    patch(list, page?.items.map(({ id }) => h('option', { value: short(id) })));
  };
  input?.setAttribute('list', list.id);
  input?.addEventListener('input', paced(250, suggest));
  field.append(list);
  return field;
}

/**
 * @param {AbortSignal} signal
 * @param {string} parameter
 * @param {Looks & {choices: Record<string, string>}} options Each value has its text, and `''` is the default.
 */
export function choiceField(signal, parameter, { choices, ...looks }) {
  /** @type {HTMLSelectElement} */
  const select = h('select', { onchange: () => go({ [parameter]: select.value }) },
    Object.entries(choices).map(([value, text]) => h('option', { value }, text)));
  follow(signal, parameter, (value) => (select.value = value));
  return labelled(select, looks);
}

/**
 * @param {AbortSignal} signal
 * @param {string} parameter
 * @param {(value: string) => void} show
 */
function follow(signal, parameter, show) {
  /** @type {string | null} */
  let shown = null;
  const update = () => {
    const value = route.parameters[parameter] ?? '';
    if (value !== shown) show(value);
    shown = value;
  };
  on(['route'], update, signal);
  update();
}

/**
 * @param {HTMLElement} control
 * @param {Looks} looks
 */
function labelled(control, { label, showLabel }) {
  return h('label', { class: 'field' }, h('span', { class: !showLabel && 'unseen' }, label), control);
}
