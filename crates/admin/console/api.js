// Requests to the HTTP API, with the bearer token.

/** @import { Page } from './types.js' */
/** @typedef {Record<string, string | number | null | undefined>} Parameters */
/** @typedef {{method?: string, parameters?: Parameters, body?: object, signal?: AbortSignal}} Options */

const TOKEN = 'muster.token';

/** A refusal, or with status 0 no answer at all. */
export class ApiError extends Error {
  /**
   * @param {number} status
   * @param {string} detail
   */
  constructor(status, detail) {
    super(detail);
    this.status = status;
  }
}

/** The token lasts as long as the tab. */
export const token = {
  get: () => sessionStorage.getItem(TOKEN),
  set: (/** @type {string} */ value) => sessionStorage.setItem(TOKEN, value),
  forget: () => sessionStorage.removeItem(TOKEN),
};

/**
 * A template tag that makes each value one path segment.
 * @param {TemplateStringsArray} text
 * @param {...string} values
 */
export function path(text, ...values) {
  return String.raw(text, ...values.map(encodeURIComponent));
}

/**
 * A query string with its `?`, without the parameters that have no value.
 * @param {Parameters} parameters
 */
export function query(parameters) {
  const search = new URLSearchParams();
  for (const [name, value] of Object.entries(parameters)) {
    if (value || value === 0) search.set(name, String(value));
  }
  return search.size ? `?${search}` : '';
}

/**
 * @param {string} route
 * @param {Options} [options]
 */
export async function request(route, { method = 'GET', parameters = {}, body, signal } = {}) {
  const headers = new Headers(body && { 'Content-Type': 'application/json' });
  if (token.get()) headers.set('Authorization', `Bearer ${token.get()}`);
  const options = { method, headers, signal, body: JSON.stringify(body) };
  const response = await fetch(`api/v1${route}${query(parameters)}`, options).catch(() => {
    throw new ApiError(0, 'The server does not answer.');
  });
  if (response.ok) return response;
  const problem = await response.json().catch(() => null);
  throw new ApiError(response.status, problem?.detail ?? `${response.status} ${response.statusText}`);
}

/**
 * @template T
 * @param {string} route
 * @param {Parameters} [parameters]
 * @returns {Promise<T>}
 */
export async function get(route, parameters) {
  return (await request(route, { parameters })).json();
}

/**
 * The first page of a list, with the items of all its pages.
 * @template {Page<unknown>} P
 * @param {string} route
 * @param {Parameters} [parameters]
 * @returns {Promise<P>}
 */
export async function getAll(route, parameters) {
  /** @type {P} */
  const all = await get(route, { limit: 1000, ...parameters });
  while (all.next) {
    /** @type {P} */
    const page = await get(route, { limit: 1000, ...parameters, cursor: all.next });
    Object.assign(all, { items: all.items.concat(page.items), next: page.next });
  }
  return all;
}

/** @param {unknown} error */
export function describe(error) {
  return error instanceof Error ? error.message : String(error);
}
