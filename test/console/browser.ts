import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { chromium } from 'playwright-core';
import { findProgram } from '../support/programs';
import { onCleanUp } from '../support/resources';

const AXE = readFileSync(require.resolve('axe-core/axe.min.js'), 'utf8');
export const MARKUP = '<img src=x onerror=alert(1)>';
export const PHONE = { viewport: { width: 360, height: 740 } };

export let page, requested;
let browser, incidents;

beforeAll(async () => {
  browser = await chromium.launch({
    // The shell draws the same pages, and no window around them, for a third of the work.
    executablePath: findProgram('chromium-headless-shell') ?? findProgram('chromium'),
    args: ['--disable-quic', '--disable-gpu'],
  });
  onCleanUp(() => browser.close());
});

afterEach(async () => {
  await page.context().close();
  expect(incidents).toEqual([]);
});

/** A request to any origin but that of `url`, or `otherOrigin`, fails the test. */
export async function visit(url, { otherOrigin, ...options } = {}) {
  const context = await browser.newContext({
    viewport: { width: 1280, height: 800 },
    locale: 'en-US',
    ...options,
  });
  [page, requested, incidents] = [await context.newPage(), [], []];
  page.on('request', (request) => {
    requested.push(request.url());
    const origins = [new URL(url).origin, otherOrigin ?? []].flat();
    if (!origins.some((origin) => request.url().startsWith(origin))) incidents.push(request.url());
  });
  page.on('pageerror', (error) => incidents.push(error.message));
  page.on('dialog', () => incidents.push('a script ran'));
  page.on(
    'console',
    (message) => /Content Security|Trusted/.test(message.text()) && incidents.push(message.text()),
  );
  await page.clock.install();
  return page.goto(url);
}

export const see = (text) =>
  page
    .getByText(text, { exact: typeof text === 'string' })
    .locator('visible=true')
    .first()
    .waitFor();
export const press = (name) => page.getByRole('button', { name }).last().click();
export const shownText = () => page.locator('body').innerText();

export async function submit(fields) {
  for (const [name, value] of Object.entries(fields))
    await page.locator(`[name=${name}]`).first().fill(value);
  await page.keyboard.press('Enter');
}

/** Checks accessibility and width in light and dark. TEST_SCREENSHOTS names a folder for pictures. */
export async function inspectState(name) {
  if (await page.evaluate('!window.axe')) await page.evaluate(AXE);
  for (const colorScheme of ['dark', 'light']) {
    await page.emulateMedia({ colorScheme });
    // Describing every element that passes would take longer than the checks.
    const violations = await page.evaluate(
      "axe.run({ resultTypes: ['violations'] }).then(({ violations }) => violations)",
    );
    expect(
      violations.map(({ id, nodes }) => `${name} ${colorScheme}: ${id} ${nodes[0].html}`),
    ).toEqual([]);
    const folder = process.env.TEST_SCREENSHOTS;
    if (folder)
      await page.screenshot({ path: join(folder, `${name}-${colorScheme}.png`), fullPage: true });
  }
  expect(await page.evaluate('document.documentElement.scrollWidth <= innerWidth')).toBe(true);
}
