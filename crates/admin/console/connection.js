// Keeps the event stream open, and says how that is going.

import { ApiError, describe } from './api.js';
import { emit, sleep } from './bus.js';
import { load } from './live.js';
import { events } from './stream.js';

/** @typedef {'connecting' | 'live' | 'behind' | 'away' | 'locked' | 'paused'} State */

/** A browser has six connections to a server, so a tab that nobody looks at gives its stream up. */
const UNSEEN = 15_000;
const LONGEST_WAIT = 8000;

export const connection = {
  /** @type {State} */
  state: 'connecting',
  cause: '',
  /** Ends the wait before the next attempt. */
  retry() {},
};

/** Runs for as long as the page. */
export async function connect() {
  let stream = new AbortController();
  let [unseen, failures] = [0, 0];
  document.addEventListener('visibilitychange', () => {
    clearTimeout(unseen);
    if (document.hidden) unseen = setTimeout(() => stream.abort(), UNSEEN);
    else if (connection.state !== 'locked') connection.retry();
  });
  setInterval(() => connection.state === 'live' && emit('check'), 5000);

  for (;; stream = new AbortController()) {
    try {
      await listen(stream.signal, () => (failures = 0));
      become('away', 'The server has closed the connection.');
    } catch (error) {
      become(error instanceof ApiError && error.status === 401 ? 'locked' : 'away', describe(error));
    }
    if (document.hidden && connection.state === 'away') become('paused');
    await new Promise((resolve) => {
      connection.retry = () => resolve(null);
      if (connection.state === 'away') setTimeout(resolve, Math.min(500 * 2 ** failures++, LONGEST_WAIT));
    });
  }
}

/**
 * @param {AbortSignal} signal
 * @param {() => void} onLive
 */
async function listen(signal, onLive) {
  for await (const { type, data } of events(signal)) {
    if (type === 'lagged') {
      become('behind');
      // The burst that caused this may still be going on.
      await sleep(1000);
    }
    if (type === 'ready' || type === 'lagged') {
      await load();
      emit('sync');
      become('live');
      onLive();
    } else {
      emit(type, data);
    }
  }
}

/**
 * @param {State} state
 * @param {string} [cause]
 */
function become(state, cause = '') {
  Object.assign(connection, { state, cause });
  emit('connection');
}
