// Drives the handler with the client that useChat wraps. It checks each chunk against its schema.
import assert from "node:assert/strict";
import { test as nodeTest } from "node:test";
import { setTimeout as delay } from "node:timers/promises";
import { load } from "./packages.mjs";

const ai = await load(process.env.PACKAGE);
const v7 = process.env.VERSION === "7";
const base = process.env.URL;
const api = `${base}/api/chat`;
const test = (name, body) => nodeTest(name, { timeout: 60_000 }, body);

class Tab extends ai.AbstractChat {
  constructor({ messages = [], transport, ...options } = {}) {
    const seen = { posts: 0, finishes: [], data: [], calls: [] };
    super({
      transport: new ai.DefaultChatTransport({
        api,
        fetch: (url, init) => (init.method === "POST" && seen.posts++, fetch(url, init)),
        ...transport,
      }),
      state: {
        status: "ready",
        messages,
        pushMessage(m) { this.messages = [...this.messages, structuredClone(m)]; },
        popMessage() { this.messages = this.messages.slice(0, -1); },
        replaceMessage(i, m) { this.messages = this.messages.with(i, structuredClone(m)); },
        snapshot: structuredClone,
      },
      sendAutomaticallyWhen: (chat) =>
        ai.lastAssistantMessageIsCompleteWithApprovalResponses(chat) || ai.lastAssistantMessageIsCompleteWithToolCalls(chat),
      onFinish: ({ finishReason }) => seen.finishes.push(finishReason),
      onData: (part) => seen.data.push(part.data),
      onToolCall: ({ toolCall }) => void seen.calls.push(toolCall),
      ...options,
    });
    this.seen = seen;
  }
  parts(type) { return this.lastMessage?.parts.filter((p) => p.type === type) ?? []; }
  tool(name) { return this.parts(`tool-${name}`)[0]; }
  get text() { return this.parts("text").map((p) => p.text).join("|"); }

  // after waits for the response that an answer makes the client ask for.
  async after(answer) {
    const finished = this.seen.finishes.length;
    await answer();
    await until(() => this.seen.finishes.length > finished && this.status !== "streaming" && this.status !== "submitted");
    assert.equal(this.error, undefined);
  }
  decide(name, approved, reason) { return this.addToolApprovalResponse({ id: this.tool(name).approval.id, approved, reason }); }
}

async function until(condition) {
  for (const deadline = Date.now() + 20_000; !(await condition()); await delay(5)) assert.ok(Date.now() < deadline, `never: ${condition}`);
}
const post = (path, body) => fetch(base + path, { method: "POST", body: JSON.stringify(body) });
const script = (...replies) => post("/script", replies.map((r) => (Array.isArray(r) ? { content: r } : r)));
const text = (text, citations) => ({ type: "text", text, citations });
const call = (name, input = {}) => ({ type: "tool_use", name, input });
const say = (words) => [text(words)];
const lastRequest = async () => (await fetch(`${base}/request`)).text();
const stored = async (tab) => (await fetch(`${api}/${tab.id}`)).json();
const reload = async (tab) => new Tab({ id: tab.id, messages: (await stored(tab)).messages });
const texts = (tab) => tab.messages.map((m) => m.parts.filter((p) => p.type === "text").map((p) => p.text).join("|"));

// What a person sees: ids that matter only to a stream, reasons, and approvals that were given, are left out.
const visible = (messages) =>
  JSON.parse(JSON.stringify(messages.map(({ id, role, parts }) => ({
    id, role,
    parts: parts.map(({ id, approval, citations, ...part }) => ({
      ...part, citations: v7 ? citations : undefined, approval: ["approval-requested", "output-denied"].includes(part.state) ? { ...approval, reason: undefined } : undefined,
    })),
  }))));

async function sameAfterReload(tab) {
  assert.equal(tab.error, undefined);
  const { messages } = await stored(tab);
  await ai.validateUIMessages({ messages });
  await ai.validateUIMessages({ messages: tab.messages });
  assert.deepEqual(visible(tab.messages), visible(messages));
}

async function ask(replies, options) {
  await script(...replies);
  const tab = new Tab(options);
  await tab.sendMessage({ text: "Hello" });
  return tab;
}

test("text and thinking", async () => {
  const tab = await ask([[{ thinking: "A greeting." }, text("Hi <b>there</b> 🙂\n\ndata: [DONE]")]]);
  assert.equal(tab.parts("reasoning")[0].text, "A greeting.");
  assert.equal(tab.text, "Hi <b>there</b> 🙂\n\ndata: [DONE]");
  assert.deepEqual(tab.seen.finishes, ["stop"]);
  await sameAfterReload(tab);
});

test("calls, their output, failure and files", async () => {
  const tab = await ask([[text("Looking."), call("weather"), call("broken"), call("draw"), call("odd"), call("unknown")], say("Mild.")]);
  assert.deepEqual(tab.tool("weather").output, { celsius: 21 });
  assert.equal(tab.tool("broken").errorText, "The call failed.");
  assert.equal(tab.tool("odd").output, `{"__proto__":{"a":1}}`);
  assert.match(tab.parts("file")[0].url, /^data:image\/png;base64,/);
  assert.equal(tab.text, "Looking.|Mild.");
  assert.deepEqual([tab.seen.posts, tab.seen.calls], [1, []]);
  await sameAfterReload(tab);
});

test("progress and data, and a second tab that joins", async () => {
  await script([text("First."), call("weather")], [call("gate", { name: "join" })], say("Done."));
  const tab = new Tab();
  const sent = tab.sendMessage({ text: "Go" });
  await until(() => tab.tool("gate")?.preliminary);
  assert.deepEqual(tab.tool("gate").output, { progress: "halfway" });

  const rival = new Tab({ id: tab.id });
  await rival.sendMessage({ text: "Me too" });
  assert.match(rival.error.message, /under way/);

  assert.equal((await stored(tab)).running, true);
  const other = await reload(tab);
  const resumed = other.resumeStream();
  await until(() => other.status === "streaming" && other.tool("gate"));
  await post("/open/join");
  await Promise.all([sent, resumed]);
  assert.deepEqual(tab.tool("gate").output, { rows: 3 });
  await sameAfterReload(tab);
  await sameAfterReload(other);
  await other.resumeStream(); // nothing runs
  await sameAfterReload(other);
});

test("a run outlives its connection, and the tab reconnects", async () => {
  await script([call("pay")], [call("gate", { name: "leave" })], say("Done."));
  const tab = new Tab();
  await tab.sendMessage({ text: "Go" });
  await tab.decide("pay", true);
  await until(() => tab.tool("gate")?.preliminary);
  await tab.stop();
  await until(() => tab.status === "ready");
  const resumed = tab.resumeStream();
  await until(() => tab.status === "streaming");
  await post("/open/leave");
  await resumed;
  assert.equal(tab.tool("pay").output, "paid");
  assert.equal(tab.text, "Done.");
  await sameAfterReload(tab);
});

test("a search that the API runs, and citations", async () => {
  const page = { url: "https://example.com/tea", title: "Tea" };
  const tab = await ask([[
    text("Searching."),
    { type: "server_tool_use", id: "srvtoolu_1", name: "web_search", input: { query: "tea" } },
    { type: "web_search_tool_result", tool_use_id: "srvtoolu_1", content: [{ type: "web_search_result", ...page, encrypted_content: "x" }] },
    text("🍵 So: "),
    text("it is green", [{ type: "web_search_result_location", ...page, cited_text: "Green.", encrypted_index: "x" }]),
    text("."),
  ]]);
  assert.deepEqual(tab.tool("web_search").output, [{ type: "web_search_result", ...page }]);
  assert.equal(tab.parts("source-url")[0].url, page.url);
  if (!v7) return assert.equal(tab.text, "Searching.🍵 So: it is green.");
  const { text: answer, citations: [cited] } = tab.parts("text")[1];
  assert.equal(answer.slice(cited.startIndex, cited.endIndex), "it is green");
  await sameAfterReload(tab);
});

test("files go to the model, and are cited", async () => {
  await script([text("Yes", [{ type: "char_location", cited_text: "café", document_index: 0, document_title: "a.txt", start_char_index: 0, end_char_index: 4 }])]);
  const tab = new Tab();
  const gif = "data:image/gif;base64,R0lGODlhAQABAIAAAAAAAP///yH5BAEAAAAALAAAAAABAAEAAAIBRAA7";
  await tab.sendMessage({ text: "Read", files: [
    { type: "file", mediaType: "text/plain", filename: "a.txt", url: `data:text/plain;charset=utf-8;base64,${Buffer.from("café").toString("base64")}` },
    { type: "file", mediaType: "image/gif", filename: "dot.gif", url: gif },
  ] });
  const [document, image] = JSON.parse(await lastRequest()).messages[0].content;
  assert.deepEqual([document.source.data, document.citations, image.type], ["café", { enabled: true }, "image"]);
  assert.equal(tab.parts("source-document")[0].title, "a.txt");
  await sameAfterReload(tab);
});

test("one call is approved and one denied", async () => {
  const tab = await ask([[call("pay"), call("migrate")], say("Half done.")]);
  await sameAfterReload(tab);
  await tab.decide("pay", true);
  await tab.after(() => tab.decide("migrate", false, "Not today"));
  assert.deepEqual([tab.tool("pay").output, tab.tool("migrate").state, tab.messages.length], ["paid", "output-denied", 2]);
  assert.match(await lastRequest(), /Not today/);
  await sameAfterReload(tab);
});

test("an approval after a reload, with a call held behind it", async () => {
  const first = await ask([[call("migrate"), call("weather")], say("Done.")]);
  await sameAfterReload(first);
  const tab = await reload(first);
  await tab.after(() => tab.decide("migrate", true));
  assert.deepEqual(tab.tool("weather").output, { celsius: 21 });
  await sameAfterReload(tab);

  await first.decide("migrate", false);
  await until(() => first.error);
  assert.match(first.error.message, /No call waits/);
});

test("a new message denies what waits", async () => {
  const tab = await ask([[call("pay")], say("Fine.")]);
  await tab.sendMessage({ text: "Forget it" });
  assert.equal(tab.text, "Fine.");
  const { messages } = await stored(tab);
  await ai.validateUIMessages({ messages });
  assert.deepEqual(messages.map((m) => m.id), tab.messages.map((m) => m.id));
  assert.equal(messages[1].parts[1].state, "output-denied");
});

test("the browser answers its tools", async () => {
  const tab = await ask([[call("locate"), call("locate"), call("weather")], say("Found.")]);
  await sameAfterReload(tab);
  assert.deepEqual(tab.seen.calls.map((c) => c.toolCallId).sort(), tab.parts("tool-locate").map((p) => p.toolCallId)); // in any order
  const [a, b] = tab.parts("tool-locate");
  await tab.addToolOutput({ tool: "locate", toolCallId: a.toolCallId, output: { city: "Oslo" } });
  await tab.after(() => tab.addToolOutput({ tool: "locate", toolCallId: b.toolCallId, state: "output-error", errorText: "No signal" }));
  assert.match(await lastRequest(), /Oslo.*No signal/);
  assert.deepEqual([tab.text, tab.seen.calls.length, tab.seen.posts], ["Found.", 2, 2]);
  await sameAfterReload(tab);
});

test("onToolCall answers, and a person approves, while another call still runs", async () => {
  await script([call("locate"), call("pay"), call("gate", { name: "early" })], say("Done."));
  const tab = new Tab({ onToolCall: ({ toolCall: { toolCallId } }) => void tab.addToolOutput({ tool: "locate", toolCallId, output: "here" }) });
  const sent = tab.sendMessage({ text: "Go" });
  await until(() => tab.tool("locate")?.output && tab.tool("pay")?.approval && tab.tool("gate")?.preliminary);
  await tab.decide("pay", true);
  await post("/open/early");
  await sent;
  await until(() => tab.error || (tab.text === "Done." && tab.status === "ready"));
  assert.deepEqual([tab.tool("locate").output, tab.tool("pay").output, tab.seen.posts], ["here", "paid", 2]);
  await sameAfterReload(tab);
});

test("the browser answers a child's call, and never one with invalid input", async () => {
  const tab = await ask([[call("helper", { task: "Find" }), call("locate", { name: [] })], [call("locate")], say("Here."), say("Found.")]);
  assert.equal(tab.seen.calls.length, 1);
  await tab.after(() => tab.addToolOutput({ tool: "locate", toolCallId: tab.seen.calls[0].toolCallId, output: "here" }));
  assert.equal(tab.text, "Found.");
  await sameAfterReload(tab);
});

test("the browser answers its tool although a webhook is still awaited", async () => {
  const tab = await ask([[call("export"), call("locate")], say("Done.")]);
  await sameAfterReload(tab);
  await tab.after(() => tab.addToolOutput({ tool: "locate", toolCallId: tab.tool("locate").toolCallId, output: "here" }));
  await post(`/resolve?chat=${tab.id}&call=${tab.tool("export").toolCallId}`);
  await until(async () => !(await stored(tab)).running);
  assert.equal((await reload(tab)).text, "Done.");
});

test("a tab that has missed a webhook's result gets it with its approval", async () => {
  const tab = await ask([[call("export"), call("pay")], say("Done.")]);
  await post(`/resolve?chat=${tab.id}&call=${tab.tool("export").toolCallId}`);
  await until(async () => !(await stored(tab)).running);
  await tab.after(() => tab.decide("pay", true));
  assert.deepEqual([tab.tool("export").output, tab.text], ["from the webhook", "Done."]);
  await sameAfterReload(tab);
});

test("a browser's tool is handed over only once it is approved", async () => {
  const tab = await ask([[call("camera")], say("Seen.")]);
  assert.deepEqual(tab.seen.calls, []);
  await tab.after(() => tab.decide("camera", true));
  await tab.after(() => tab.addToolOutput({ tool: "camera", toolCallId: tab.seen.calls[0].toolCallId, output: "a cat" }));
  assert.equal(tab.text, "Seen.");
  await sameAfterReload(tab);
});

test("a webhook resolves a call, and the client does not post in a loop meanwhile", async () => {
  const tab = await ask([[call("ship"), call("locate")], say("Shipped.")]);
  await tab.decide("ship", true);
  await tab.after(() => tab.addToolOutput({ tool: "locate", toolCallId: tab.seen.calls[0].toolCallId, output: "here" }));
  assert.deepEqual(tab.tool("ship").output, { waiting: true });
  const resolve = () => post(`/resolve?chat=${tab.id}&call=${tab.tool("ship").toolCallId}`);
  assert.equal((await resolve()).status, 200);
  await until(async () => !(await stored(tab)).running);
  assert.equal((await resolve()).status, 409);
  const later = await reload(tab);
  assert.deepEqual([later.tool("ship").output, later.text, tab.seen.posts], ["from the webhook", "Shipped.", 2]);
});

test("an async call ends after a later message", async () => {
  const tab = await ask([[call("render")], say("Started."), say("Not yet."), say("Rendered.")]);
  const { toolCallId } = tab.tool("render");
  await tab.sendMessage({ text: "Ready?" });
  await sameAfterReload(tab);
  await post(`/resolve?chat=${tab.id}&call=${toolCallId}`);
  await tab.resumeStream();
  assert.equal(tab.error, undefined);
  await until(async () => !(await stored(tab)).running);
  const later = await reload(tab);
  assert.deepEqual([later.messages[1].parts[1].output, later.text], ["from the webhook", "Not yet.|Rendered."]);
});

test("children, whose approval is the page's to give", async () => {
  const task = { task: "Pay" };
  const tab = await ask([[call("helper", task)], [text("Asking."), call("intern", task)], [call("weather"), call("pay")], say("Paid."), say("They paid."), say("All paid.")]);
  assert.equal(tab.tool("pay").toolMetadata.parent, tab.tool("intern").toolCallId);
  assert.equal(tab.tool("intern").toolMetadata.parent, tab.tool("helper").toolCallId);
  await sameAfterReload(tab);
  await tab.after(() => tab.decide("pay", true));
  assert.deepEqual([tab.tool("pay").output, tab.tool("helper").output, tab.text], ["paid", "They paid.", "All paid."]);
  await sameAfterReload(tab);
});

test("the page answers an async call after a later message", async () => {
  const tab = await ask([[call("poll")], say("Asked."), say("Not yet."), say("Blue it is.")]);
  await tab.sendMessage({ text: "Well?" });
  const { toolCallId } = tab.seen.calls[0];
  await tab.addToolOutput({ tool: "poll", toolCallId, output: "blue" });
  await tab.sendMessage();
  assert.equal(tab.error, undefined);
  assert.deepEqual(texts(tab), ["Hello", "Asked.", "Well?", "Not yet.|Blue it is."]);
  assert.equal(tab.seen.calls.length, 1);
  assert.deepEqual(texts(await reload(tab)), texts(tab));
});

test("a new message gives up a child that waits", async () => {
  const tab = await ask([[call("helper", { task: "Pay" })], [call("pay")], say("Fine.")]);
  await tab.sendMessage({ text: "Forget it" });
  const later = await reload(tab);
  await ai.validateUIMessages({ messages: later.messages });
  assert.deepEqual(texts(later), texts(tab));
  assert.deepEqual(later.messages[1].parts.slice(1).map((p) => p.state), ["output-error", "output-error"]);
});

test("messages that got no reply stay apart, and can be edited", async () => {
  const tab = await ask([{ status: 403 }, { status: 403 }, say("Three."), say("Two.")]);
  await tab.sendMessage({ text: "Second" });
  await tab.sendMessage({ text: "Third" });
  assert.deepEqual(texts(await reload(tab)), ["Hello", "Second", "Third", "Three."]);
  await tab.sendMessage({ text: "Edited", messageId: tab.messages.filter((m) => m.role === "user")[1].id });
  assert.deepEqual(texts(await reload(tab)), ["Hello", "Edited", "Two."]);
});

test("a reply that is cut at the output limit keeps its text", async () => {
  const tab = await ask([{ content: say("As far as"), stop: "max_tokens" }]);
  assert.deepEqual([tab.text, tab.seen.finishes], ["As far as", ["length"]]);
  await sameAfterReload(tab);
});

test("edit and regenerate", async () => {
  const tab = await ask([say("One."), say("Two."), say("Two again."), say("One again."), [call("pay")], say("Edited.")]);
  await tab.sendMessage({ text: "More" });
  await tab.regenerate();
  assert.deepEqual(texts(tab), ["Hello", "One.", "More", "Two again."]);
  await sameAfterReload(tab);
  await tab.regenerate({ messageId: tab.messages[1].id });
  assert.deepEqual(texts(tab), ["Hello", "One again."]);
  await tab.sendMessage({ text: "Pay" });
  await tab.sendMessage({ text: "Goodbye", messageId: tab.messages[0].id });
  assert.deepEqual(texts(tab), ["Goodbye", "Edited."]);
  assert.equal(JSON.parse(await lastRequest()).messages.length, 1);
  await sameAfterReload(tab);
});

test("stop keeps the text so far", async () => {
  await script({ content: say("The beginning of a long answer that never ends."), stall: 4 }, say("Next."));
  const tab = new Tab();
  const sent = tab.sendMessage({ text: "Go" });
  await until(() => tab.messages.length === 2 && tab.text);
  assert.equal((await post(`/api/chat/${tab.id}/stop`)).status, 204);
  await sent;
  assert.deepEqual([tab.lastMessage.metadata, (await reload(tab)).lastMessage.metadata], [{ stopped: true }, { stopped: true }]);
  await tab.sendMessage({ text: "Next" });
  await sameAfterReload(tab);
});

test("stop closes a running call", async () => {
  await script([call("gate", { name: "never" })]);
  const tab = new Tab();
  const sent = tab.sendMessage({ text: "Go" });
  await until(() => tab.tool("gate")?.preliminary);
  await post(`/api/chat/${tab.id}/stop`);
  await sent;
  assert.equal(tab.tool("gate").state, "output-error");
  await sameAfterReload(tab);
});

test("stop does not make a call look approved", async () => {
  await script([call("pay"), call("gate", { name: "never" })]);
  const tab = new Tab();
  const sent = tab.sendMessage({ text: "Go" });
  await until(() => tab.tool("gate")?.preliminary && tab.tool("pay").approval);
  await post(`/api/chat/${tab.id}/stop`);
  await sent;
  assert.deepEqual([tab.tool("pay").state, tab.tool("pay").approval.approved], ["output-denied", v7 ? false : undefined]);
  assert.equal((await reload(tab)).tool("pay").errorText, "The call was not run.");
});

test("stop ends a child's running call", async () => {
  await script([call("helper", { task: "Wait" })], [call("gate", { name: "never" })]);
  const tab = new Tab();
  const sent = tab.sendMessage({ text: "Go" });
  await until(() => tab.tool("gate")?.preliminary);
  await post(`/api/chat/${tab.id}/stop`);
  await sent;
  assert.deepEqual([tab.tool("helper").state, tab.tool("gate").state], ["output-error", "output-error"]);
  await sameAfterReload(tab);
});

test("a tab joins in the middle of a text, and another deletes the chat", async () => {
  await script({ content: say("The beginning of a long answer that never ends."), stall: 4 });
  const tab = new Tab();
  const sent = tab.sendMessage({ text: "Go" });
  await until(() => tab.messages.length === 2 && tab.text);
  const other = await reload(tab);
  const resumed = other.resumeStream();
  await until(() => other.messages.length === 2 && other.text);
  await fetch(`${api}/${tab.id}`, { method: "DELETE" });
  await Promise.all([sent, resumed]);
  assert.deepEqual([tab.error, other.error, texts(other)], [undefined, undefined, texts(tab)]);
  assert.equal((await fetch(`${api}/${tab.id}`)).status, 404);
});

test("a search that the API pauses has its result in the next turn", async () => {
  const tab = await ask([
    { content: [{ type: "server_tool_use", id: "srvtoolu_2", name: "web_search", input: { query: "tea" } }], stop: "pause_turn" },
    [{ type: "web_search_tool_result", tool_use_id: "srvtoolu_2", content: [] }, text("Nothing.")],
  ]);
  assert.deepEqual([tab.tool("web_search").output, tab.text], [[], "Nothing."]);
  await sameAfterReload(tab);
});

test("a reply that breaks off is asked for again", async () => {
  const tab = await ask([{ content: [text("Lost."), call("weather", { name: "a long name" })], drop: 99 }, say("Whole.")]);
  assert.deepEqual(tab.seen.data, ["retrying"]);
  if (!v7) return assert.deepEqual([tab.error, tab.text, tab.tool("weather").state], [undefined, "Lost.|Whole.", "output-error"]);
  assert.equal(tab.text, "Whole.");
  await sameAfterReload(tab);
});

test("an error holds no internals, and regenerate tries again", async () => {
  const tab = await ask([{ status: 403 }, say("Now.")]);
  assert.equal(tab.error.message, "Something went wrong. Please try again.");
  await tab.regenerate();
  assert.deepEqual(texts(tab), ["Hello", "Now."]);
  await sameAfterReload(tab);
});

test("a refused message can be edited", async () => {
  const tab = await ask([say("One."), { content: say("Well"), stop: "refusal" }, say("Gladly.")]);
  await tab.sendMessage({ text: "Bad" });
  assert.match(tab.error.message, /declined/);
  await tab.sendMessage({ text: "Good", messageId: tab.messages[2].id });
  assert.deepEqual(texts(tab), ["Hello", "One.", "Good", "Gladly."]);
  await sameAfterReload(tab);
});

test("a limit ends the reply, and the client does not restart it", async () => {
  const tab = await ask(Array(4).fill([call("weather")]));
  assert.match(tab.error.message, /limit/);
  assert.equal(tab.seen.posts, 1);
});

test("a page may send only its last message", async () => {
  const prepareSendMessagesRequest = ({ messages, id, trigger, messageId }) => ({ body: { id, trigger, messageId, message: messages.at(-1) } });
  const tab = await ask([[call("pay")], say("Paid."), say("Again.")], { transport: { prepareSendMessagesRequest } });
  await tab.after(() => tab.decide("pay", true));
  await tab.regenerate();
  assert.deepEqual(texts(tab), ["Hello", "Again."]);
  await sameAfterReload(tab);
});

test("list and delete", async () => {
  const tab = await ask([say("Hi.")]);
  const newest = async () => (await (await fetch(`${api}?limit=1`)).json()).chats[0];
  assert.deepEqual([(await newest()).id, (await newest()).title], [tab.id, "Hello"]);
  assert.equal((await fetch(`${api}/${tab.id}`, { method: "DELETE" })).status, 204);
  assert.equal((await fetch(`${api}/${tab.id}`)).status, 404);
  assert.notEqual((await newest()).id, tab.id);
});

test("a gateway repeats its call ids, or gives ones that the API would refuse", async () => {
  const withID = (name, id) => ({ ...call(name), id });
  const tab = await ask([[withID("weather", "call_0")], [withID("weather", "call_0"), withID("pay", "functions.pay:1")], say("Paid.")]);
  await tab.after(() => tab.addToolApprovalResponse({ id: tab.parts("tool-pay").at(-1).approval.id, approved: true }));
  assert.equal(tab.text, "Paid.");
  if (v7) await sameAfterReload(tab);
});
