// Opens the viewer's pages in $PAGES as files, as a user does.
import assert from "node:assert/strict";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { pageTest, screenshot } from "./browser.mjs";

// open returns a list that gathers whatever else the page asks for.
async function open(page, name) {
  const url = pathToFileURL(join(process.env.PAGES, `${name}.html`)).href;
  const requests = [];
  page.on("request", (request) => request.url() === url || request.url().startsWith("data:") || requests.push(request.url()));
  await page.goto(url);
  return requests;
}

const boxes = async (locator) => Promise.all((await locator.all()).map((each) => each.boundingBox()));

async function assertFits(page) {
  assert.ok(await page.evaluate(() => document.documentElement.scrollWidth <= innerWidth), "the page scrolls sideways");
}

async function waitUntilInSight(page, id) {
  await page.waitForFunction((id) => {
    const { top, bottom } = document.getElementById(id).getBoundingClientRect();
    return bottom > 0 && top < innerHeight;
  }, id);
}

pageTest("parallel calls stand side by side, with their times and an image", async (page) => {
  const requests = await open(page, "incident");
  const calls = await boxes(page.locator("#turn-1 .call"));
  assert.deepEqual(calls.map((box) => box.y), [calls[0].y, calls[0].y, calls[0].y]);
  assert.ok(calls[0].x + calls[0].width < calls[1].x && calls[1].x + calls[1].width < calls[2].x);
  const [plot, deploys, logs] = await boxes(page.locator("#turn-1 .track i"));
  assert.ok(deploys.width < plot.width && plot.width < logs.width);
  assert.equal(await page.locator("#turn-1 img").evaluate((image) => image.decode().then(() => image.naturalWidth)), 240);
  await screenshot(page, "viewer");
  assert.deepEqual(requests, []);
});

pageTest("a child folds, and a cache miss links to its turn", async (page) => {
  await open(page, "incident");
  const childsCall = page.locator(".child .name", { hasText: "git_diff" });
  await childsCall.waitFor();
  await page.locator(".child > summary").click();
  await childsCall.waitFor({ state: "hidden" });

  await page.locator(".findings li", { hasText: "Cache miss" }).getByRole("link").click();
  await waitUntilInSight(page, "turn-4");
  assert.match(await page.locator(":target .note").textContent(), /12 min had passed/);
  await page.getByText("Thinking").click();
  await page.getByText("The last good release").waitFor();
});

pageTest("it fits a phone, in the dark", async (page) => {
  await open(page, "incident");
  await assertFits(page);
  await screenshot(page, "viewer-phone");
}, { viewport: { width: 390, height: 1400 }, colorScheme: "dark" });

pageTest("markup stays text, and nothing is loaded", async (page) => {
  const requests = await open(page, "unruly");
  await screenshot(page, "viewer-unruly");
  await page.locator("details").evaluateAll((all) => all.forEach((details) => (details.open = true)));
  for (const place of [".prose", ".name", ".result", "dt", "dd", ".aside", ".source", "h3"]) {
    const texts = await page.locator(place).allTextContents();
    assert.ok(texts.some((text) => text.includes("<script>window.ran=1</script>")), place);
  }
  assert.equal(await page.locator("script, img, iframe, [onerror]").count(), 0);
  assert.equal(await page.evaluate(() => window.ran), undefined);
  assert.doesNotMatch(await page.locator("body").textContent(), /[\x1b\x07\x9b\u202e]/);
  await assertFits(page);
  assert.deepEqual(requests, []);
});

pageTest("of 1,000 turns, only those in sight are laid out", async (page) => {
  await open(page, "long");
  await screenshot(page, "viewer-long");
  assert.equal(await page.locator(".turn").count(), 1000);
  const laidOut = await page.locator(".content").evaluateAll((all) => all.filter((e) => e.checkVisibility({ contentVisibilityAuto: true })).length);
  assert.ok(laidOut < 50, `${laidOut} turns are laid out`);
  await assertFits(page);

  await page.locator(".findings a", { hasText: "Turn 800" }).click();
  await waitUntilInSight(page, "turn-800");
  await screenshot(page, "viewer-long-turn");
  console.log("load event at", await page.evaluate(() => Math.round(performance.getEntriesByType("navigation")[0].loadEventEnd)), "ms");
});
