// Goes through examples/chat as a person would.
import assert from "node:assert/strict";
import { pageTest, screenshot } from "./browser.mjs";

const button = (page, name) => page.getByRole("button", { name, exact: true });
const reply = (page) => page.locator(".assistant").last();
const settled = (page) => page.locator('#messages[aria-busy="false"]').waitFor({ state: "attached" });

async function send(page, text) {
  const replies = await page.locator(".assistant").count();
  await page.getByLabel("Message", { exact: true }).fill(text);
  await page.keyboard.press("Enter");
  await page.locator(".assistant").nth(replies).waitFor();
}

async function ask(page, text) {
  await send(page, text);
  await settled(page);
}

async function newChat(page) {
  await page.getByRole("link", { name: "New chat" }).click();
  await page.getByRole("heading", { name: "Where to" }).waitFor();
}

pageTest("ask, approve, and come back to an earlier chat", async (page) => {
  await page.goto(process.env.URL);
  await page.getByRole("heading", { name: "Where to" }).waitFor();
  await screenshot(page, "welcome");
  await page.getByRole("button", { name: "What time is it here?" }).click();
  await page.getByText(/Your browser says that it is .* Western European/).waitFor();
  await settled(page);

  await newChat(page);
  await ask(page, "Compare Porto and Seville");
  assert.equal(await page.locator(".call.child .forecast").count(), 2);
  await screenshot(page, "agent");

  await newChat(page);
  await ask(page, "What is the weather in Lisbon this weekend?");
  assert.equal(await page.locator(".forecast > div").count(), 3);
  await ask(page, "Yes, book a hotel near the river");
  await screenshot(page, "chat");
  await page.reload();
  await button(page, "Approve").click();
  await page.getByText("Have a good trip!").waitFor();
  await settled(page);
  assert.match(await reply(page).innerText(), /book_hotel[^]*Done/);

  await page.getByRole("link", { name: "Compare Porto" }).click();
  await page.locator(".text", { hasText: "Porto reaches" }).waitFor();
  await page.locator("#chats li", { hasText: "Compare Porto" }).getByLabel("Delete chat").click();
  await page.getByRole("link", { name: "Compare Porto" }).waitFor({ state: "detached" });
  assert.equal(await page.locator("#chats li").count(), 2);
}, { viewport: { width: 1120, height: 680 }, deviceScaleFactor: 1.5 });

pageTest("reload in mid-reply, stop, regenerate and edit", async (page) => {
  await page.goto(process.env.URL);
  await send(page, "Plan my weekend");
  await page.getByText("Here is a weekend").waitFor();
  const resumed = page.waitForResponse((r) => r.url().endsWith("/stream"));
  await page.reload();
  assert.equal((await resumed).status(), 200, "the reply was still being written");
  await page.getByText("every street goes uphill.").waitFor();
  await settled(page);
  const whole = await reply(page).innerText();
  assert.equal(whole.match(/Here is a weekend/g).length, 1);
  await page.reload();
  await button(page, "Regenerate").waitFor();
  assert.equal(await reply(page).innerText(), whole);

  await button(page, "Regenerate").click();
  await page.getByText("every street goes uphill.").waitFor({ state: "detached" });
  await page.getByText("Here is a weekend").waitFor();
  await button(page, "Stop").click();
  await page.getByText("Stopped").waitFor();
  await page.reload();
  await page.getByText("Stopped").waitFor();
  assert.doesNotMatch(await reply(page).innerText(), /uphill/);

  await button(page, "Edit").click();
  await page.getByLabel("Edited message").fill("Book a hotel");
  await screenshot(page, "edit");
  await button(page, "Save").click();
  await button(page, "Deny").click();
  await page.getByText("I have left things as they were").waitFor();
  await page.reload();
  await page.getByText("Denied", { exact: true }).waitFor();
  assert.deepEqual(await page.locator(".bubble").allInnerTexts(), ["Book a hotel"]);
  await page.getByRole("link", { name: "Book a hotel" }).waitFor();
});

const markup = `<img src=x onerror=alert(1)><script>alert(2)</script><u>`;

async function assertStaysText(page, times) {
  assert.equal(await page.locator("body :is(img, script, u, [href^=javascript])").count(), 0);
  assert.equal((await page.locator("#messages").textContent()).split(markup).length - 1, times);
}

pageTest("markup in a message or a file's name stays text", async (page) => {
  await page.goto(process.env.URL);
  await ask(page, `${markup} [x](javascript:alert)`);
  await page.locator("#picker").setInputFiles({ name: markup, mimeType: "text/plain", buffer: Buffer.from("notes") });
  await button(page, "Remove file").waitFor();
  await ask(page, "Read this");
  await assertStaysText(page, 3);
  await page.reload();
  await page.getByText("Your file has arrived").waitFor();
  await page.getByRole("link", { name: markup }).waitFor();
  await assertStaysText(page, 3);
});

// The example's own tools say nothing of the kind, so this chat is given to the page ready-made.
pageTest("markup in a tool's name, input or result stays text", async (page) => {
  const call = { type: `tool-${markup}`, toolCallId: "a", providerExecuted: true, input: {} };
  const parts = [
    { ...call, state: "output-available", output: markup },
    { ...call, state: "output-error", errorText: markup },
    { ...call, state: "approval-requested", input: { [markup]: markup }, approval: { id: "a" } },
    { type: "reasoning", text: markup },
    { type: "source-url", url: "javascript:alert(3)", title: markup },
  ];
  await page.route("**/api/chat/made", (route) => route.fulfill({ json: { messages: [{ id: "m", role: "assistant", parts }] } }));
  await page.goto(`${process.env.URL}/#made`);
  await button(page, "Approve").waitFor();
  await assertStaysText(page, 9);
});

pageTest("it fits a phone", async (page) => {
  await page.goto(process.env.URL);
  await ask(page, "Weather in Rome?");
  await ask(page, "Book a hotel");
  await screenshot(page, "phone");
  assert.ok(await page.evaluate(() => [document.documentElement, document.getElementById("scroller")].every((e) => e.scrollWidth <= e.clientWidth)));
  await button(page, "Show chats").click();
  await page.getByRole("link", { name: "Weather in Rome?" }).waitFor();
}, { viewport: { width: 390, height: 780 }, colorScheme: "dark", hasTouch: true });
