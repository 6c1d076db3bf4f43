// A small client for the handler's protocol. In an app with a build step, useChat takes its place.

const api = "api/chat";

export async function request(path, options) {
  const response = await fetch(api + path, options).catch((cause) => {
    throw new Error("The server cannot be reached.", { cause });
  });
  if (!response.ok) throw Object.assign(new Error(await response.text()), { status: response.status });
  return response;
}

export const isCall = (part) => part.type.startsWith("tool-");
export const newID = () => Array.from(crypto.getRandomValues(new Uint32Array(3)), (n) => n.toString(36)).join("");

export class Chat {
  messages = [];
  busy = false;
  status = ""; // why nothing comes: "queued" or "retrying"
  error = null;
  #left = new AbortController();

  // tools has a function for each tool that the browser answers. changed gets the message that changed, if one did.
  constructor(id, tools, changed) {
    Object.assign(this, { id, tools, changed, path: `/${encodeURIComponent(id)}` });
  }

  // leave closes the connection. The run goes on.
  leave() {
    this.#left.abort();
  }

  load() {
    return this.#work(() => this.#load());
  }

  // send adds a message, or puts it in the place of the one that is edited.
  send(parts, edited) {
    if (edited) this.messages.length = this.messages.indexOf(edited);
    // The server denies what waits for approval.
    for (const part of this.messages.at(-1)?.parts ?? []) if (part.state === "approval-requested") part.state = "output-denied";
    const message = { id: edited?.id ?? newID(), role: "user", parts };
    this.messages.push(message);
    return this.#work(() => this.#post({ trigger: "submit-message", messageId: edited?.id, message }));
  }

  regenerate() {
    this.messages.length = this.messages.findLastIndex((m) => m.role === "user") + 1;
    return this.#work(() => this.#post({ trigger: "regenerate-message", message: this.messages.at(-1) }));
  }

  decide(message, part, approved) {
    part.state = "approval-responded";
    part.approval.approved = approved;
    this.changed(message);
    return this.#work(() => this.#answer(message));
  }

  stop() {
    return request(`${this.path}/stop`, { method: "POST" });
  }

  async #work(begin) {
    Object.assign(this, { busy: true, error: null }).changed();
    try {
      await begin();
      while (this.#runTools()) await this.#answer(this.messages.at(-1));
    } catch (error) {
      this.error = error;
    }
    Object.assign(this, { busy: false, status: "" });
    if (!this.#left.signal.aborted) this.changed();
  }

  async #load() {
    const { signal } = this.#left;
    for (;;) {
      const { messages, running } = await (await request(this.path, { signal })).json();
      Object.assign(this, { messages }).changed();
      if (!running) return;
      const response = await request(`${this.path}/stream`, { signal });
      if (response.status !== 204) return this.#read(response, true);
    }
  }

  #runTools() {
    const open = this.messages.at(-1)?.parts.filter((p) => p.state === "input-available" && !p.providerExecuted) ?? [];
    for (const part of open) Object.assign(part, { state: "output-available", output: this.tools[part.type.slice(5)](part.input) });
    return open.length > 0;
  }

  #answer({ id, role, parts }) {
    return this.#post({ trigger: "submit-message", messageId: id, message: { id, role, parts: parts.filter(isCall) } });
  }

  // The server has the history, so only the newest message is sent.
  async #post(body) {
    const headers = { "content-type": "application/json" };
    await this.#read(await request("", { method: "POST", headers, body: JSON.stringify({ id: this.id, ...body }), signal: this.#left.signal }));
  }

  async #read(response, replays) {
    const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
    let message;
    for (let rest = ""; ; ) {
      const { value, done } = await reader.read().catch(() => ({ done: true }));
      if (done) return this.#load(); // the connection broke, or the chat was left
      const events = (rest + value).split("\n\n");
      rest = events.pop();
      for (const event of events.filter((e) => e.startsWith("data: "))) {
        if (event === "data: [DONE]") return;
        const chunk = JSON.parse(event.slice(6));
        if (chunk.type === "error") throw new Error(chunk.errorText);
        if (chunk.type === "start") {
          message = this.messages.find((m) => m.id === chunk.messageId);
          if (!message) this.messages.push((message = { id: chunk.messageId, role: "assistant", parts: [] }));
          if (replays) message.parts = [];
        }
        this.status = chunk.type === "data-status" ? chunk.data : "";
        apply(message, chunk);
        this.changed(message);
      }
    }
  }
}

function apply(message, { type, ...chunk }) {
  const { parts } = message;
  const text = () => parts.findLast((p) => p.id === chunk.id);
  const update = (fields) => {
    const part = parts.findLast((p) => p.toolCallId === chunk.toolCallId) ?? parts[parts.push({ type: `tool-${chunk.toolName}` }) - 1];
    Object.assign(part, { preliminary: false }, chunk, fields);
  };
  switch (type) {
    case "start-step": return parts.push({ type: "step-start" });
    case "reset-step": return parts.splice(parts.findLastIndex((p) => p.type === "step-start") + 1);
    case "text-start": case "reasoning-start": return parts.push({ type: type.split("-")[0], id: chunk.id, text: "", state: "streaming" });
    case "text-delta": case "reasoning-delta": return (text().text += chunk.delta);
    case "text-end": case "reasoning-end": return (text().state = "done");
    case "tool-input-start": return update({ state: "input-streaming" });
    case "tool-input-available": return update({ state: "input-available" });
    case "tool-approval-request": return update({ state: "approval-requested", approval: { id: chunk.approvalId } });
    case "tool-output-available": return update({ state: "output-available" });
    case "tool-input-error": case "tool-output-error": return update({ state: "output-error" });
    case "tool-output-denied": return update({ state: "output-denied" });
    case "file": case "source-url": case "source-document": return parts.push({ type, ...chunk });
    case "finish": return (message.metadata = chunk.messageMetadata);
  }
}
