// Reads the event stream. EventSource cannot send a token.

import { request } from './api.js';

/** The server sends a comment after 15 quiet seconds, so a longer silence is a dead connection. */
const SILENCE = 40_000;

/**
 * Yields events until the stream ends, falls silent or is aborted.
 * @param {AbortSignal} signal
 * @returns {AsyncGenerator<{type: string, data: unknown}>}
 */
export async function* events(signal) {
  const own = new AbortController();
  let watchdog = setTimeout(() => own.abort(), SILENCE);
  try {
    const { body } = await request('/events', { signal: AbortSignal.any([signal, own.signal]) });
    const reader = body?.pipeThrough(new TextDecoderStream()).getReader();
    for (let rest = ''; ; ) {
      const chunk = await reader?.read().catch(() => null);
      if (!chunk || chunk.done) return;
      clearTimeout(watchdog);
      watchdog = setTimeout(() => own.abort(), SILENCE);
      const blocks = (rest + chunk.value).split('\n\n');
      rest = blocks.pop() ?? '';
      for (const block of blocks) {
        const [type, data] = ['event:', 'data:'].map((field) =>
          block.split('\n').find((line) => line.startsWith(field))?.slice(field.length).trim(),
        );
        if (type && data) yield { type, data: JSON.parse(data) };
      }
    }
  } finally {
    clearTimeout(watchdog);
    own.abort();
  }
}
