// The console on servers that are locked, away, large or on the move.

import assert from 'node:assert/strict';
import { once } from 'node:events';
import { mkdirSync, readdirSync } from 'node:fs';
import { createServer } from 'node:http';
import { connect } from 'node:net';
import { join } from 'node:path';
import { test } from 'node:test';

import { isPainted, press, projection, shows, visit } from './browser.js';
import { apiAt, folder, freePort, muster, serve, until, users } from './lab.js';

test('it asks for the token, and comes back after the server was away', async () => {
  const token = 'correct-horse-battery-staple';
  const first = await serve('a.example', users({ 'ann@a.example': 'medic' }), { token });
  await visit(`${first.url}#/users`, async (page) => {
    await page.getByLabel('Token', { exact: true }).fill('wrong');
    await press(page, 'Enter');
    await shows(page.getByRole('alert'), 'did not accept');
    await page.getByLabel('Token', { exact: true }).fill(token);
    await press(page, 'Enter');
    await shows(page.getByRole('row'), 'ann');

    await first.stop();
    await shows(page.getByRole('alert'), 'may be out of date');
    const second = await serve('a.example', users({ 'zed@a.example': 'medic' }), { token, http: first.http });
    await shows(page.getByRole('row'), 'zed');
    await page.getByRole('alert').getByText('may be out of date').waitFor({ state: 'detached' });

    await page.route('**/events', (route) => route.fulfill({ body: 'event: ready\ndata: {}\n\nevent: lagged\ndata: {}\n\n' }), { times: 1 });
    const behind = shows(page.getByRole('alert'), 'Events came faster');
    await page.reload();
    await behind;
    await shows(page.getByRole('status'), 'Live');

    await page.getByRole('button', { name: 'Forget the token' }).click();
    await page.getByLabel('Token', { exact: true }).waitFor();
    await second.stop();
  }, { expected: /status of 401|net::ERR_/ });
});

test('tiles come from where the setting says, with their attribution', async (t) => {
  const asked = [];
  const tiles = createServer((request, response) => {
    asked.push(request.url);
    response.setHeader('Content-Type', 'image/svg+xml').end('<svg xmlns="http://www.w3.org/2000/svg"/>');
  }).listen(0, '127.0.0.1');
  t.after(() => tiles.close());
  await once(tiles, 'listening');
  const origin = `http://127.0.0.1:${tiles.address().port}`;
  const server = await serve('a.example', `admin.tiles = { url = "${origin}/{z}/{x}/{y}.svg", attribution = "© <b>Us</b>" }`);
  await visit(`${server.url}#/map?at=53.53,9.98,10`, async (page) => {
    await shows(page.locator('.legend'), /Nobody has a fresh location.*© <b>Us<\/b>/);
    await until('the tile of the harbour', () => asked.includes('/10/540/331.svg'));
  }, { origins: [origin] });
  await server.stop();
});

test('10,000 users are all on the map, and a page at a time in the list', async () => {
  const ids = Array.from({ length: 10_000 }, (_, index) => `u${String(index).padStart(4, '0')}@a.example`);
  const server = await serve('a.example', users(Object.fromEntries(ids.map((id) => [id, 'medic']))));
  const place = (index) => [53.5 + Math.floor(index / 100) / 1500, 9.9 + (index % 100) / 700];
  const requests = ids.map((id, index) => {
    const body = JSON.stringify({ latitude: place(index)[0], longitude: place(index)[1] });
    const last = index % 500 === 499 ? 'Connection: close\r\n' : '';
    return `PUT /api/v1/users/sip:${id}/location HTTP/1.1\r\nHost: 127.0.0.1\r\n${last}Content-Type: application/json\r\nContent-Length: ${body.length}\r\n\r\n${body}`;
  });
  // Requests back to back on a few connections are much quicker than as many calls of fetch.
  await Promise.all(Array.from({ length: 20 }, () => {
    const socket = connect(server.http, '127.0.0.1').resume();
    socket.write(requests.splice(0, 500).join(''));
    return once(socket, 'close');
  }));

  const view = [53.533, 9.97, 12.75];
  await visit(`${server.url}#/map?at=${view}`, async (page) => {
    await shows(page.locator('.legend'), '10,000 users located');
    const pixel = await projection(page, view);
    await until('a dot for the last user', () => isPainted(page, pixel(place(9999)), '--dot'));
    await page.mouse.click(...pixel(place(4321)));
    await shows(page.getByRole('complementary', { name: 'User' }), 'u4321');
    assert((await page.locator('*').count()) < 400);

    await page.getByRole('link', { name: 'Users' }).click();
    await page.getByRole('button', { name: 'Next' }).click();
    await shows(page.getByRole('navigation', { name: 'Pages' }), '101 to 200');
    assert.equal(await page.locator('tbody tr').count(), 100);
    await page.getByRole('searchbox').fill('u9876');
    await shows(page.getByRole('row'), 'u9876');
  });
  await server.stop();
});

test('demo --live keeps a scene moving, leaves a moved user be, and leaves no file', async () => {
  const empty = join(folder, 'demo');
  mkdirSync(empty);
  const demo = muster(['demo', '--live'], empty);
  const [, ours, theirs] = await demo.expect(/a\.example: +(http\S+)\n.*b\.example: +(http\S+)\n/);
  const api = apiAt(ours);
  const latitudes = async () => Object.fromEntries((await api('/locations')).items.map(({ user, latitude }) => [user, latitude]));

  await visit(`${ours}#/map?group=sip:pier-4@a.example`, async (page) => {
    await shows(page.locator('.chip.good'), '@b.example');
    await shows(page.locator('.chip.bad'), 'rex refused');
    const moved = async (since) => Object.entries(await latitudes()).filter(([user, latitude]) => latitude !== since[user]);
    const start = await latitudes();
    const [walker] = await until('someone on the way', async () => (await moved(start))[0]);
    await api(`/users/${walker}/location`, 'PUT', { latitude: 53.6, longitude: 9.9 });
    const earlier = await latitudes();
    const talkers = new Set();
    await until('a second talker', async () => {
      for (const talker of await page.locator('.group[aria-current] .talking').allInnerTexts()) talkers.add(talker);
      return talkers.size > 1;
    });
    await until('others to move on', async () => (await moved(earlier)).length > 3);
    assert.equal((await latitudes())[walker].toFixed(5), '53.60000');
    await page.getByRole('link', { name: 'Partners', exact: true }).click();
    await shows(page.getByRole('row'), /b\.exampleup/);
  });
  await until('a report on a message', async () => (await api('/dispositions')).items.length);
  assert.equal((await apiAt(theirs)('/groups')).items[0].id, 'sip:match-day@b.example');
  assert.equal(await demo.stop('SIGINT'), 0);
  assert.deepEqual(readdirSync(empty), []);
});

test('a partner that dies and comes back is shown so by the API, the metrics and the console', async () => {
  const sip = await freePort();
  const partner = await serve('b.example', '', { sip });
  const server = await serve('a.example', `probe = { interval = "1s", timeout = "2s" }
    partner = [{ domain = "b.example", route = "sip:127.0.0.1:${sip}", probe = true }]`);
  const becomes = (/** @type {string} */ health, /** @type {number} */ gauge) => until(`the partner to be ${health}`, async () => {
    const [found] = (await server.api('/partners')).items;
    const metrics = await (await fetch(`${server.url}metrics`)).text();
    return found.health === health && metrics.includes(`peer_up{peer="b.example"} ${gauge}`) && found;
  });
  assert.equal((await becomes('up', 1)).cause, null);
  await partner.stop();
  assert.match((await becomes('down', 0)).cause, /\w/);
  await visit(`${server.url}#/partners`, (page) => shows(page.getByRole('row'), /b\.example.*down/));
  const again = await serve('b.example', '', { sip });
  assert.ok((await becomes('up', 1)).round_trip >= 0);
  await Promise.all([server.stop(), again.stop()]);
});
