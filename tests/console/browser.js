// Headless Chromium, and pages that fail their test on any error or any request to another origin.

import assert from 'node:assert/strict';
import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { after } from 'node:test';
import { chromium } from 'playwright-core';

import { PATIENCE } from './lab.js';

/** @import { Browser, Locator, Page } from 'playwright-core' */

/** @type {Promise<Browser>} */
const browser = launch();
after(async () => (await browser).close());

function launch() {
  const executablePath = process.env.PATH.split(delimiter).map((folder) => join(folder, 'chromium')).find(existsSync);
  assert(executablePath, 'chromium is not on the PATH');
  const args = [
    '--disable-gpu',
    '--disable-quic',
    '--disable-background-networking',
    '--disable-component-update',
    '--disable-sync',
    '--no-proxy-server',
    '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1',
  ];
  return chromium.launch({ executablePath, args, timeout: PATIENCE });
}

/**
 * Opens a page for the length of `use`.
 * @param {string} url
 * @param {(page: Page) => Promise<void>} use
 * @param {{expected?: RegExp, origins?: string[]}} [options] The failed requests that the test causes, and other origins that it allows.
 */
export async function visit(url, use, { expected, origins = [] } = {}) {
  const page = await (await browser).newPage({ viewport: { width: 1400, height: 800 }, reducedMotion: 'reduce' });
  const allowed = [new URL(url).origin, ...origins];
  /** @type {string[]} */
  const faults = [];
  page.setDefaultTimeout(PATIENCE);
  page.on('console', (message) => ['error', 'warning'].includes(message.type()) && !expected?.test(message.text()) && faults.push(message.text()));
  page.on('pageerror', (error) => faults.push(error.stack));
  page.on('request', (request) => allowed.includes(new URL(request.url()).origin) || faults.push(`a request to ${request.url()}`));
  try {
    await page.goto(url);
    await use(page);
  } catch (error) {
    const text = (await page.locator('body').innerText()).replace(/\s+/g, ' ');
    throw new Error([error.message, ...faults, `${page.url()} reads: ${text}`].join('\n'), { cause: error });
  } finally {
    await page.close();
  }
  assert.deepEqual(faults, []);
}

/**
 * Waits until an element with this text shows.
 * @param {Locator} locator
 * @param {string | RegExp} hasText
 */
export function shows(locator, hasText) {
  return locator.filter({ hasText }).first().waitFor();
}

/**
 * Presses Tab until the element has the focus.
 * @param {Locator} locator
 */
export async function tabTo(locator) {
  await locator.waitFor();
  for (let presses = 0; !(await locator.evaluate((element) => element === document.activeElement)); presses++) {
    assert(presses < 60, `Tab never reaches ${locator}`);
    await locator.page().keyboard.press('Tab');
  }
}

/**
 * @param {Page} page
 * @param {string} keys With spaces between them.
 */
export async function press(page, keys) {
  for (const key of keys.split(' ')) await page.keyboard.press(key);
}

/**
 * Gives the function that tells where on the screen the map shows a point.
 * @param {Page} page
 * @param {number[]} view Latitude, longitude and zoom.
 */
export async function projection(page, [latitude, longitude, zoom]) {
  const box = await page.getByRole('application').boundingBox();
  const north = (/** @type {number} */ degrees) => Math.log(Math.tan(Math.PI / 4 + (degrees * Math.PI) / 360)) / (2 * Math.PI);
  const world = 256 * 2 ** zoom;
  return (/** @type {number[]} */ point) => [
    box.x + box.width / 2 + (world * (point[1] - longitude)) / 360,
    box.y + box.height / 2 - world * (north(point[0]) - north(latitude)),
  ];
}

/**
 * Whether the users' canvas has the colour of a CSS variable at a place on the screen.
 * @param {Page} page
 * @param {number[]} pixel
 * @param {string} variable
 */
export function isPainted(page, pixel, variable) {
  return page.locator('.leaflet-marker-pane canvas').evaluate((canvas, [[x, y], variable]) => {
    const box = canvas.getBoundingClientRect();
    const copy = new OffscreenCanvas(1, 1).getContext('2d');
    copy.drawImage(canvas, -Math.floor(x - box.x), -Math.floor(y - box.y));
    const [red, green, blue] = copy.getImageData(0, 0, 1, 1).data;
    canvas.style.color = `var(${variable})`;
    return getComputedStyle(canvas).color === `rgb(${red}, ${green}, ${blue})`;
  }, [pixel, variable]);
}
