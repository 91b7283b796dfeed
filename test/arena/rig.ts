import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import type { TestContext } from 'node:test';
import { definitionOf } from '../../daemon/api/create-app.js';
import app from '../../examples/app.js';
import { openPage } from '../support/browser.js';
import { startDaemon } from '../support/daemon.js';
import { ROOT } from '../support/processes.js';

export const DESKTOP = { viewport: { width: 1280, height: 720 } };
export const SMALL = { viewport: { width: 480, height: 480 } };
export const PHONE = { viewport: { width: 390, height: 760 }, isMobile: true, hasTouch: true };

/** With this set to a folder, the tests leave pictures there. */
const { SCREENSHOTS } = process.env;

/** The server's own rooms, by code, so that a test can place things and need not wait for the clock. */
export const serverRooms = new Map();
definitionOf(app).rooms[0].hooks.onLoad = (room) => void serverRooms.set(room.id, room);

/** Serves what `npm start` does. */
export const startArena = (t: TestContext) => startDaemon(t, app, { static: `${ROOT}examples/arena/public` });

export function screenshotPath(name: string): string | undefined {
  if (SCREENSHOTS) mkdirSync(SCREENSHOTS, { recursive: true });
  return SCREENSHOTS && join(SCREENSHOTS, `${name}.png`);
}

/** Drawing in software takes a whole core at the full frame rate. */
function slowFramesDown() {
  window.requestAnimationFrame = (draw) => setTimeout(() => draw(performance.now()), 200);
}

export async function openGame(t: TestContext, browser, url: string, options = SMALL) {
  const page = await openPage(t, browser, 'about:blank', options);
  await page.addInitScript(`(${slowFramesDown})()`);
  await page.goto(url.replace(/^\w+/, 'http'));
  return Object.assign(page, {
    /** Enters a name in the lobby, does `act` there, and returns the code of the room. */
    async enter(name: string, act: () => Promise<unknown>): Promise<string> {
      await page.getByLabel('Your name').fill(name);
      await act();
      await page.locator('#scores .you').waitFor();
      return page.textContent('#room-code');
    },
    rowOf: (name: string, tag = '') => page.locator(`#scores li${tag}`, { hasText: name }),
    names: async () => (await page.locator('#scores bdi').allTextContents()).sort(),
    async capture(name: string) {
      if (SCREENSHOTS) await page.screenshot({ path: screenshotPath(name) });
    },
  });
}
