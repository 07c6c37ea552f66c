// Real servers and clients on loopback, each a process of the built binary.

import { spawn } from 'node:child_process';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { after } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';

/** Nothing is timed, so this only bounds a failure. */
export const PATIENCE = 60_000;

const ROOT = new URL('../..', import.meta.url).pathname;
const BINARY = resolve(ROOT, process.env.CARGO_TARGET_DIR ?? 'target', 'debug/muster');

export const folder = mkdtempSync(join(tmpdir(), 'muster-console-'));
/** @type {Set<import('node:child_process').ChildProcess>} */
const children = new Set();

/** Ends every process that was started here, and removes the files. */
function clearUp() {
  for (const child of children) child.kill('SIGKILL');
  rmSync(folder, { recursive: true, force: true });
}
after(clearUp);
process.on('exit', clearUp);

/**
 * Waits until `probe` gives something, and gives that.
 * @template T
 * @param {string} what
 * @param {() => T | Promise<T>} probe
 */
export async function until(what, probe) {
  for (const deadline = Date.now() + PATIENCE; Date.now() < deadline; await sleep(50)) {
    const found = await probe();
    if (found) return found;
  }
  throw new Error(`waited in vain for ${what}`);
}

/**
 * Runs `muster`.
 * @param {string[]} args
 * @param {string} [cwd] Also its folder for temporary files.
 */
export function muster(args, cwd = folder) {
  const child = spawn(BINARY, args, { cwd, env: { TMPDIR: cwd, NO_COLOR: '1' } });
  const exit = once(child, 'close').finally(() => children.delete(child));
  let output = '';
  children.add(child);
  for (const stream of [child.stdout, child.stderr]) stream.setEncoding('utf8').on('data', (text) => (output += text));
  return {
    output: () => output,
    say: (/** @type {string} */ line) => child.stdin.write(`${line}\n`),
    expect: (/** @type {RegExp} */ pattern) => until(String(pattern), () => {
      if (!children.has(child) && !pattern.test(output)) throw new Error(`muster ${args.join(' ')} has ended:\n${output}`);
      return pattern.exec(output);
    }),
    async stop(/** @type {NodeJS.Signals} */ signal = 'SIGKILL') {
      child.kill(signal);
      return (await exit)[0];
    },
  };
}

/** A port that is free for TCP and UDP. */
export async function freePort() {
  const [tcp, udp] = [createServer().listen(0, '127.0.0.1'), createSocket('udp4')];
  await once(tcp, 'listening');
  const { port } = tcp.address();
  const isFree = await once(udp.bind(port, '127.0.0.1'), 'listening').catch(() => false);
  await Promise.all([once(tcp.close(), 'close'), once(udp.close(), 'close')]);
  return isFree ? port : freePort();
}

/**
 * Calls the API of the server at `url`.
 * @param {string} url
 * @param {string} [token]
 */
export function apiAt(url, token) {
  return async (/** @type {string} */ route, method = 'GET', /** @type {object | undefined} */ body = undefined) => {
    const headers = { 'Content-Type': 'application/json', ...(token && { Authorization: `Bearer ${token}` }) };
    const response = await fetch(`${url}api/v1${route}`, { method, headers, body: JSON.stringify(body) });
    if (!response.ok) throw new Error(`${method} ${route}: ${await response.text()}`);
    return response.status === 204 ? null : response.json();
  };
}

/**
 * The configuration of users.
 * @param {Record<string, string>} roles By ID.
 */
export function users(roles) {
  return `user = [${Object.entries(roles).map(([id, role]) => `{ id = "sip:${id}", attributes.role = "${role}" }`).join(',\n')}]`;
}

/**
 * Starts a server. `toml` goes on after the keys that every one has.
 * @param {string} domain
 * @param {string} toml
 * @param {{sip?: number, http?: number, token?: string}} [options]
 */
export async function serve(domain, toml, { sip, http, token } = {}) {
  [sip, http] = [sip ?? (await freePort()), http ?? (await freePort())];
  const file = join(folder, `${http}.toml`);
  writeFileSync(file, `
    system.domain = "${domain}"
    sip = { listen = ["udp:127.0.0.1:${sip}"], udp_limit = 65000 }
    store.url = "sqlite::memory:"
    admin.listen = "127.0.0.1:${http}"
    ${token ? `admin.token = "${token}"` : ''}
    ${toml}`);
  const server = muster(['serve', '--config', file]);
  await server.expect(/serving/);
  const url = `http://127.0.0.1:${http}/`;
  const api = apiAt(url, token);
  await until('the API', () => api('/status').catch(() => null));

  return {
    ...server,
    url,
    http,
    api,
    /** A registered `muster client` that has reported where it is. */
    async client(/** @type {string} */ name, /** @type {number[]} */ at, /** @type {string[]} */ ...options) {
      const client = muster(['client', `${name}@${domain}`, '--server', `127.0.0.1:${sip}`, '--timeout', '5m', ...options]);
      client.say(`locate ${at.join(' ')}`);
      await client.expect(/located/);
      return client;
    },
  };
}

/**
 * Writes so many seconds of µ-law silence as a WAV file, and gives its path.
 * @param {number} seconds
 */
export function speech(seconds) {
  const [file, wav] = [join(folder, 'speech.wav'), Buffer.alloc(44 + 8000 * seconds, 0xff)];
  wav.write('524946460000000057415645666d74201000000007000100401f0000401f00000100080064617461', 'hex');
  wav.writeUInt32LE(wav.length - 8, 4);
  wav.writeUInt32LE(wav.length - 44, 40);
  writeFileSync(file, wav);
  return file;
}
