// The console's views, on a call and a message across two systems.

import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { before, describe, test } from 'node:test';

import { isPainted, press, projection, shows, tabTo, visit } from './browser.js';
import { freePort, serve, speech, until, users } from './lab.js';

const MARKUP = '<img src=x onerror=alert(1)><b>bold</b>';
const MARKUP_ID = `sip:${encodeURI(MARKUP)}@a.example`;
const HARBOUR = 'area = [{ name = "harbour", polygon = [[53.54, 9.96], [53.54, 10.0], [53.52, 10.0], [53.52, 9.96]] }]';
const VIEW = [53.535, 10.01, 13];
const AT = { ann: [53.535, 9.97], ben: [53.53, 9.98], cat: [53.555, 9.98], dan: [53.525, 9.99], rex: [53.525, 9.97] };
const GROUP = 'sip:pier@a.example';

// These follow one call from its start to its record, so their order matters.
describe('a call across two systems', () => {
  let a, b, ann, cat;
  const map = (more = '') => `${a.url}#/map?at=${VIEW}${more}`;
  const row = (page, text) => page.getByRole('row').filter({ hasText: text });
  const stateOf = async (user) => (await a.api(`/groups/${GROUP}/explain?user=sip:${user}@a.example`)).member.state;

  before(async () => {
    const [ours, theirs] = [await freePort(), await freePort()];
    const partner = (domain, port) => `${HARBOUR}\npartner = [{ domain = "${domain}", route = "sip:127.0.0.1:${port}" }]`;
    const roles = { ann: 'dispatcher', ben: 'medic', cat: 'medic', dan: 'officer', rex: 'medic', vic: 'medic' };
    const own = users(Object.fromEntries(Object.entries(roles).map(([name, role]) => [`${name}@a.example`, role])));
    [a, b] = await Promise.all([
      serve('a.example', `trace.keep_payloads = true\nfloor.stop_talking = "5m"\n${own}\n${partner('b.example', theirs)}`, { sip: ours }),
      serve('b.example', `${users({ 'eve@b.example': 'medic' })}\n${partner('a.example', ours)}`, { sip: theirs }),
    ]);
    [ann, cat] = await Promise.all([
      ...['ann', 'cat', 'ben', 'dan'].map((name) => a.client(name, AT[name])),
      a.client('rex', AT.rex, '--answer', 'decline'),
      b.client('eve', AT.ben),
    ]);
    ann.say('send role=medic,area=harbour --confirm --group sip:note@a.example Casualty at pier 4');
    await ann.expect(/disposition.*eve/);
  });

  test('the map shows users, areas, a call as it starts, and its talker', () => visit(map(), async (page) => {
    await shows(page.locator('.area-name bdi'), 'harbour');
    await shows(page.locator('.panel'), 'No group is live');
    const pixel = await projection(page, VIEW);
    await until('a grey dot for ben', () => isPainted(page, pixel(AT.ben), '--dot'));

    ann.say(`call role=medic,area=harbour --codec pcmu --group ${GROUP}`);
    await shows(page.getByRole('article'), /pier.*3 joined/);
    await shows(page.locator('.activity li'), /eve@b.example joined/);
    await until('ben in the colour of the call', () => isPainted(page, pixel(AT.ben), '--group-0'));
    assert(await isPainted(page, pixel(AT.dan), '--dot'));

    assert.equal(await page.locator('.pin.talker').count(), 0);
    ann.say(`play ${speech(240)}`);
    await shows(page.locator('.pin.talker'), 'ann');
    await shows(page.getByRole('article'), 'ann is talking');
    const [box, [x, y]] = [await page.locator('.pin.talker').boundingBox(), pixel(AT.ann)];
    assert(Math.hypot(box.x + box.width / 2 - x, box.y + box.height / 2 - y) < 3);
  }));

  test('the call follows a user who is dragged in, and back out by Undo', () => visit(map(), async (page) => {
    const pixel = await projection(page, VIEW);
    await until('a dot for cat', () => isPainted(page, pixel(AT.cat), '--dot'));
    await page.mouse.move(...pixel(AT.cat));
    await page.mouse.down();
    await page.mouse.move(...pixel([53.535, 9.99]), { steps: 3 });
    await page.mouse.up();
    await cat.expect(/joined/);
    await shows(page.getByRole('complementary', { name: 'User' }), /cat.*In pier.*joined/);
    await until('cat in the colour of the call', () => isPainted(page, pixel([53.535, 9.99]), '--group-0'));

    await page.getByRole('button', { name: 'Undo' }).click();
    await cat.expect(/ended.*no longer meets the criteria/);
    await shows(page.locator('.activity li'), /cat dropped/);
    await until('cat back in grey', () => isPainted(page, pixel(AT.cat), '--dot'));
  }));

  test('a drawn area shows who matches in it', () => visit(map('&criteria=role%3Dmedic,area%3Dharbour'), async (page) => {
    await shows(page.locator('.matches'), /2 users match.*ben.*rex/);
    const pixel = await projection(page, VIEW);
    await page.getByRole('button', { name: 'Draw an area' }).click();
    for (const corner of [[53.56, 9.975], [53.56, 9.995], [53.522, 9.995]]) await page.mouse.click(...pixel(corner));
    await page.mouse.dblclick(...pixel([53.522, 9.975]));
    await shows(page.locator('.matches'), /2 users match.*ben.*cat/);
    assert.match(await page.getByLabel('Who matches?').inputValue(), /^role=medic,polygon=([\d.]+ [\d.]+;?){4}$/);
    await until('cat marked as a match', () => isPainted(page, pixel(AT.cat), '--match'));
    assert(await isPainted(page, pixel(AT.dan), '--dot'));
  }));

  test('the keyboard alone finds a user, moves them, draws and reads a table', () => visit(`${a.url}#/users`, async (page) => {
    await shows(page.getByRole('row'), 'vic');
    await press(page, '/ c a t');
    await row(page, 'vic').waitFor({ state: 'detached' });
    await tabTo(row(page, 'cat').getByRole('link'));
    await press(page, 'Enter');
    await shows(page.getByRole('complementary'), /cat.*registered.*role medic/);

    await page.goto(map());
    await tabTo(page.getByLabel('Find a user'));
    await press(page, 'c a t Enter');
    await tabTo(page.getByRole('button', { name: 'Move' }));
    await press(page, 'Enter Shift+ArrowDown Escape');
    assert.equal((await a.api('/users/sip:cat@a.example')).location.latitude.toFixed(3), String(AT.cat[0]));
    await press(page, 'm Shift+ArrowDown Shift+ArrowDown Enter');
    await until('cat to join', async () => (await stateOf('cat')) === 'joined');

    await press(page, 'Escape a ArrowUp Enter ArrowDown ArrowDown ArrowLeft Enter ArrowRight ArrowRight Enter Enter');
    await shows(page.locator('.matches'), /1 user matches.*cat/);
    await press(page, 'ArrowUp ArrowLeft Enter');
    await shows(page.getByRole('complementary', { name: 'User' }), /cat.*For these criteria.*matches/);
    await press(page, 'c Enter Shift+ArrowUp Shift+ArrowUp Enter');
    await shows(page.locator('.matches'), /5 users match/);
    await press(page, 'm Shift+ArrowUp Shift+ArrowUp Enter');
    await until('cat to be dropped', async () => (await stateOf('cat')) === 'dropped');

    await press(page, '?');
    await shows(page.getByRole('dialog'), 'move the selected user');
    await press(page, 'Escape 2');
    await tabTo(row(page, 'pier').getByRole('link'));
    await press(page, 'Enter');
    await tabTo(row(page, 'ann').getByRole('link'));
    await press(page, 'ArrowDown Enter');
    await shows(page.getByRole('complementary'), /joined.*has role=medic/);
    assert.match(page.url(), /user=sip:ben@a.example/);
  }));

  test('criteria and groups are explained for any user', () => visit(`${a.url}#/explain`, async (page) => {
    const why = page.getByRole('complementary');
    const ask = async (label, text) => {
      await page.getByLabel(label).fill(text);
      await press(page, 'Enter');
    };
    await ask('Criteria', 'rank>=3');
    await shows(page.getByRole('alert'), "'>' is not allowed in a name");
    await ask('Criteria', 'role=medic,area=harbour');
    await shows(page.getByRole('heading'), '2 users match now');
    await ask('Why this user', 'cat');
    await shows(why.locator('.holds'), 'has role=medic');
    await shows(why.locator('.fails'), /area=harbour.*is \d+ m outside/);
    await ask('Why this user', 'vic');
    await shows(why.locator('.fails'), 'has no client registered');

    await page.goto(`${a.url}#/groups/${GROUP}`);
    await shows(row(page, 'rex'), 'refused');
    await shows(row(page, 'cat'), /dropped.*no longer meets the criteria/);
    await shows(row(page, 'eve'), 'joined');
    await row(page, 'eve').click();
    await shows(page.locator('.timeline li'), /joined/);
    assert.equal(await page.getByText('has no client registered').count(), 0);
    await shows(why, /b.example answered/);
    await page.getByRole('link', { name: 'Never asked' }).click();
    await row(page, 'dan').click();
    await shows(why.locator('.fails'), /role=medic.*has role=officer/);
    await page.getByRole('link', { name: 'Record' }).click();
    await shows(row(page, 'ben'), 'invited');
  }, { expected: /status of 400/ }));

  test('the ladder shows each message, decodes MCData, and is a capture too', () => visit(`${a.url}#/groups/${GROUP}?tab=signalling`, async (page) => {
    const [rung, reader] = [(name) => page.getByRole('button', { name }).first(), page.getByRole('complementary')];
    await rung(/^INVITE.*from a.example to ben/).click();
    await shows(reader, /INVITE sip:ben@.*m=audio/s);
    await rung(/^(486|603|480).*from rex to a.example/).waitFor();
    const [download] = await Promise.all([page.waitForEvent('download'), page.getByRole('button', { name: 'Download' }).click()]);
    assert.equal(download.suggestedFilename(), 'pier.pcapng');
    assert.equal(readFileSync(await download.path()).readUInt32BE(), 0x0a0d0d0a);
    await page.getByRole('link', { name: 'rex' }).click();
    await rung(/to ben/).waitFor({ state: 'detached' });

    await page.goto(`${a.url}#/groups/sip:note@a.example?tab=signalling`);
    await rung(/^MESSAGE.*from a.example to ben/).click();
    await page.reload();
    await shows(reader.getByRole('region', { name: 'DATA PAYLOAD' }), 'Casualty at pier 4');
    await shows(reader.getByRole('region', { name: 'SDS SIGNALLING PAYLOAD' }), /Conversation/i);
    await tabTo(rung(/^MESSAGE.*from a.example to ben/));
    await press(page, 'Home');
    await shows(reader, /From\s*ann/);
  }));

  test('a partner is shown with its groups, which can be explained', () => visit(`${b.url}#/partners`, async (page) => {
    await shows(row(page, 'a.example'), /127\.0\.0\.1.*everyone/);
    await row(page, 'pier').getByRole('link', { name: 'Explain' }).click();
    await shows(page.getByRole('heading'), '1 user matches now');
    await shows(row(page, 'eve'), 'matches');
  }));

  test('markup in a name stays text', async () => {
    await a.api('/users', 'POST', { id: MARKUP_ID, attributes: { name: MARKUP.replace(/=/g, ' ') } });
    await a.api(`/users/${encodeURIComponent(MARKUP_ID)}/location`, 'PUT', { latitude: 53.53, longitude: 10.01 });
    await visit(`${a.url}#/users?search=bold`, async (page) => {
      const isText = async (where, text) => {
        await shows(where, text);
        assert.equal(await page.locator('main img, main b:text-is("bold")').count(), 0);
      };
      await isText(page.getByRole('row').getByRole('link'), MARKUP);
      await row(page, 'bold').click();
      await page.getByRole('link', { name: 'Show on the map' }).click();
      await isText(page.locator('.pin.selected'), MARKUP);
      await isText(page.locator('.tag'), '<b>bold</b>');
      await page.goto(`${a.url}#/groups/${GROUP}?tab=never-asked`);
      await page.getByLabel('Why this user').fill(MARKUP);
      await press(page, 'Enter');
      await isText(page.locator('tr[aria-current]'), MARKUP);
      await page.goto(`${a.url}#/explain?criteria=${encodeURIComponent('name=<b>bold</b>')}&user=sip:ben@a.example`);
      await isText(page.locator('.fails'), 'name=<b>bold</b>');
    });
    const policy = (await fetch(a.url)).headers.get('Content-Security-Policy');
    assert.match(policy, /default-src 'none'; script-src 'self';/);
    assert.doesNotMatch(policy, /unsafe|\*/);
  });

  test('a released call is in the history, beside the message and its reports', () => visit(`${a.url}#/groups/${GROUP}`, async (page) => {
    await page.getByRole('button', { name: 'Release' }).click();
    await page.getByRole('dialog').getByRole('button', { name: 'Release' }).click();
    await shows(row(page, 'ben'), 'released');
    await page.getByRole('link', { name: 'Groups' }).click();
    await shows(page.locator('main'), 'No group is live');

    await page.getByRole('link', { name: 'History', exact: true }).click();
    await row(page, 'pier').click();
    await shows(page.locator('.heading'), 'Ended because');
    await page.goBack();
    await page.getByLabel('Kind').selectOption('message');
    await row(page, 'pier').waitFor({ state: 'detached' });
    await row(page, 'note').click();
    await page.getByRole('link', { name: 'Show the message' }).click();
    await shows(page.getByRole('complementary').getByRole('row'), /ben.*delivered.*delivered/);
  }));
});
