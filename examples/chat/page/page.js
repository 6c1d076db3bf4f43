import { Chat, newID, request } from "./client.js";
import { drawFile, drawPart, h, iconButton } from "./parts.js";

const $ = (id) => document.getElementById(id);

const browserTools = {
  local_time: () => new Date().toLocaleTimeString([], { hour: "numeric", minute: "2-digit", timeZoneName: "long" }),
};

let chat, editing, frame, listedAs;
let attached = [];

// The address holds the chat's id, so that a reload comes back to it.
function openChat() {
  chat?.leave();
  const id = location.hash.slice(1);
  chat = new Chat(id || newID(), browserTools, () => (frame ??= requestAnimationFrame(draw)));
  editing = null;
  document.body.classList.remove("menu");
  id ? chat.load() : draw();
  $("input").focus();
}

// keep redraws only when what is shown has changed, so that selections and open details last.
const drawn = new WeakMap();
function keep(owner, state, make) {
  const last = drawn.get(owner);
  if (last?.state === state) return last.element;
  const element = make();
  const details = (e) => (e?.localName === "details" ? e : e?.querySelector("details"));
  if (details(last?.element)?.open && details(element)) details(element).open = true;
  drawn.set(owner, { state, element });
  return element;
}

function fill(parent, children) {
  children = children.filter(Boolean);
  for (const child of [...parent.children]) if (!children.includes(child)) child.remove();
  children.forEach((child, i) => parent.children[i] === child || parent.insertBefore(child, parent.children[i]));
  return parent;
}

function draw() {
  frame = null;
  const scroller = $("scroller");
  const atEnd = scroller.scrollHeight - scroller.scrollTop - scroller.clientHeight < 60;
  const note = { queued: "Waiting for a turn…", retrying: "Trying again…" }[chat.status] ?? "";
  const working = chat.busy && keep(chat, note, () => h("p", { className: "working" }, note));
  fill($("messages"), [...chat.messages.map((m) => (m.role === "user" ? drawInput(m) : drawReply(m))), working]);
  $("messages").ariaBusy = chat.busy;
  $("welcome").hidden = chat.busy || chat.messages.length > 0;
  $("send").hidden = chat.busy;
  $("stop").hidden = !chat.busy;
  showError(chat.error);
  if (atEnd) scroller.scrollTop = scroller.scrollHeight;
  const state = `${chat.id} ${chat.messages.length}`;
  if (listedAs !== state) (listedAs = state), listChats().catch(showError);
}

function showError(error) {
  $("error").hidden = !error;
  $("error").firstChild.textContent = error?.message;
  $("retry").hidden = !chat.error || error?.status === 404;
}

const textOf = (message) => message.parts.filter((p) => p.type === "text").map((p) => p.text).join("\n");
const filesOf = (message) => message.parts.filter((p) => p.type === "file");

function drawInput(message) {
  return keep(message, editing === message ? "editing" : chat.busy, () => {
    if (editing === message) return drawEditor(message);
    const edit = () => {
      editing = message;
      draw();
      const field = $("messages").querySelector("textarea");
      field.focus();
      field.selectionStart = field.value.length;
    };
    return h("article", { className: "user" },
      !chat.busy && iconButton("edit", "Edit", edit),
      h("div", { className: "bubble" }, filesOf(message).map(drawFile), h("p", {}, textOf(message))));
  });
}

function drawEditor(message) {
  const field = h("textarea", { value: textOf(message), ariaLabel: "Edited message", onkeydown: submitOnEnter });
  const close = () => ((editing = null), draw());
  const onsubmit = (event) => {
    event.preventDefault();
    if (chat.busy || !(field.value.trim() || filesOf(message).length)) return;
    chat.send([...filesOf(message), { type: "text", text: field.value }], message);
    close();
  };
  return h("form", { className: "editor", onsubmit, onkeyup: (e) => e.key === "Escape" && close() }, field,
    h("div", { className: "buttons" }, h("button", { type: "button", onclick: close }, "Cancel"), h("button", { className: "primary" }, "Save")));
}

function drawReply(message) {
  const decide = chat.busy ? null : (part, approved) => chat.decide(message, part, approved);
  const parts = message.parts.map((part) =>
    keep(part, JSON.stringify([part.state, part.text?.length, part.preliminary && part.output, part.toolCallId && chat.busy]), () => drawPart(part, decide)));
  const canRedo = !chat.busy && message === chat.messages.at(-1) && !message.parts.some((p) => p.state === "approval-requested");
  const stopped = message.metadata?.stopped;
  const footer = (canRedo || stopped) && keep(message.parts, `${canRedo} ${stopped}`, () =>
    h("footer", {}, canRedo && iconButton("again", "Regenerate", () => chat.regenerate()), stopped && "Stopped"));
  return fill(keep(message, "", () => h("article", { className: "assistant" })), [...parts, footer]);
}

async function listChats(after = "") {
  const { chats, next } = await (await request(`?after=${encodeURIComponent(after)}`)).json();
  const items = chats.map(({ id, title }) => {
    const remove = async () => {
      await request(`/${encodeURIComponent(id)}`, { method: "DELETE" });
      id === chat.id ? (location.hash = "") : await listChats();
    };
    return h("li", {},
      h("a", { href: `#${id}`, title, ariaCurrent: id === chat.id ? "page" : null }, title || "Untitled"),
      iconButton("cross", "Delete chat", () => remove().catch(showError)));
  });
  after ? $("chats").append(...items) : $("chats").replaceChildren(...items);
  Object.assign($("more"), { hidden: !next, onclick: () => listChats(next).catch(showError) });
}

function send(text) {
  if (chat.busy || !(text.trim() || attached.length)) return;
  if (!location.hash) history.pushState(null, "", `#${chat.id}`);
  chat.send([...attached, { type: "text", text }]);
  $("input").value = "";
  setAttached([]);
  $("scroller").scrollTop = $("scroller").scrollHeight;
  $("input").focus();
}

function setAttached(files) {
  attached = files;
  $("attached").replaceChildren(...files.map((file) =>
    h("span", { className: "chip" }, file.filename, iconButton("cross", "Remove file", () => setAttached(attached.filter((f) => f !== file))))));
}

function attach(files) {
  for (const file of files) {
    const reader = new FileReader();
    reader.onload = () => setAttached([...attached, { type: "file", mediaType: file.type, filename: file.name, url: reader.result }]);
    reader.readAsDataURL(file);
  }
}

function submitOnEnter(event) {
  if (event.key !== "Enter" || event.shiftKey || event.isComposing) return;
  event.preventDefault();
  event.target.form.requestSubmit();
}

$("composer").onsubmit = (event) => (event.preventDefault(), send($("input").value));
$("input").onkeydown = submitOnEnter;
$("input").onpaste = (event) => attach(event.clipboardData.files);
$("attach").onclick = () => $("picker").click();
$("picker").onchange = (event) => (attach(event.target.files), (event.target.value = ""));
$("stop").onclick = () => chat.stop().catch(showError);
// After a conflict the page is behind the server, and with no message it has yet to load.
$("retry").onclick = () => (chat.error.status === 409 || chat.messages.length === 0 ? chat.load() : chat.regenerate());
$("menu").onclick = () => document.body.classList.toggle("menu");
$("scroller").onclick = $("new").onclick = () => document.body.classList.remove("menu");
for (const idea of $("ideas").children) idea.onclick = () => send(idea.firstChild.textContent);
addEventListener("hashchange", openChat);
openChat();
