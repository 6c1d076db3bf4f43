// What the tests in Chromium share.
import assert from "node:assert/strict";
import { join } from "node:path";
import { after, test } from "node:test";
import { load } from "./packages.mjs";

const { chromium } = await load("playwright-core");
const browser = await chromium.launch({
  executablePath: process.env.CHROMIUM,
  args: ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update", "--disable-sync"],
});
after(() => browser.close());

// pageTest is a test with a page in a browser profile of its own, made with Playwright's context
// options. It fails if the page throws, opens a dialog or breaks its content security policy.
export function pageTest(name, body, options = {}) {
  test(name, async () => {
    const context = await browser.newContext({ viewport: { width: 1180, height: 820 }, timezoneId: "Europe/Lisbon", locale: "en-GB", ...options });
    context.setDefaultTimeout(30_000);
    const page = await context.newPage();
    const faults = [];
    page.on("pageerror", (error) => faults.push(error.stack));
    page.on("dialog", (dialog) => (faults.push(`dialog: ${dialog.message()}`), dialog.dismiss()));
    page.on("console", (line) => line.text().includes("Content Security Policy") && faults.push(line.text()));
    try {
      await body(page);
    } catch (error) {
      await screenshot(page, `failed-${name.replace(/\W+/g, "-")}`);
      throw error;
    } finally {
      await context.close();
      assert.deepEqual(faults, []);
    }
  });
}

// screenshot writes name.png if there is a folder for it.
export async function screenshot(page, name) {
  if (process.env.WEBTEST_SHOTS) await page.screenshot({ path: join(process.env.WEBTEST_SHOTS, `${name}.png`), animations: "disabled" });
}
