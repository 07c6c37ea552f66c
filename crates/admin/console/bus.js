// Tells the parts of the page what has changed.
//
// A topic is the type of an event from the server, or one of the console's own: `route`, `connection`,
// `theme`, `tick` (each second), `check` (every few seconds while connected), `model` (live.js has loaded
// something) and `sync` (events were missed).

/** @type {Map<string, Set<(data: never) => void>>} */
const listeners = new Map();

/**
 * @param {string[]} topics
 * @param {(data: never) => void} listener
 * @param {AbortSignal} [signal] Ends the subscription.
 */
export function on(topics, listener, signal) {
  if (signal?.aborted) return;
  for (const topic of topics) {
    const set = listeners.get(topic) ?? new Set();
    listeners.set(topic, set.add(listener));
    signal?.addEventListener('abort', () => set.delete(listener));
  }
}

/**
 * @param {string} topic
 * @param {unknown} [data]
 */
export function emit(topic, data) {
  for (const listener of listeners.get(topic) ?? []) listener(/** @type {never} */ (data));
}

/** @param {number} milliseconds */
export function sleep(milliseconds) {
  return new Promise((resolve) => setTimeout(resolve, milliseconds));
}

/**
 * Runs `job` soon after each call, but one at a time and with `gap` milliseconds between two runs.
 * @param {number} gap
 * @param {() => unknown} job
 */
export function paced(gap, job) {
  let [isRunning, isDue] = [false, false];
  return async () => {
    isDue = true;
    if (isRunning) return;
    isRunning = true;
    try {
      await sleep(0);
      while (isDue) {
        isDue = false;
        await job();
        await sleep(gap);
      }
    } finally {
      isRunning = false;
    }
  };
}
