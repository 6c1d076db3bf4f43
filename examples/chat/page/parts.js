// Draws the parts of a message. Everything is made of text nodes, so markup in it stays text.
import { isCall } from "./client.js";

export function h(tag, properties, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children.flat().filter(Boolean));
  return element;
}

export function icon(name) {
  const svg = document.querySelector(".brand svg").cloneNode(true);
  svg.firstChild.setAttribute("href", `#i-${name}`);
  svg.classList.add(name);
  return svg;
}

export const iconButton = (name, label, onclick) =>
  h("button", { type: "button", className: "quiet", title: label, ariaLabel: label, onclick }, icon(name));

// drawPart returns null for a part that shows nothing. decide is null while the chat is busy.
export function drawPart(part, decide) {
  if (isCall(part)) return drawCall(part, decide);
  switch (part.type) {
    case "text": return h("div", { className: "text" }, markdown(part.text));
    case "reasoning": return h("details", { className: "thinking" }, h("summary", {}, part.state === "streaming" ? "Thinking…" : "Thought it over"), h("p", {}, part.text));
    case "file": return drawFile(part);
    case "source-url": return link(part.url, part.title ?? part.url, "chip");
    case "source-document": return h("span", { className: "chip" }, part.title);
  }
  return null;
}

export const drawFile = ({ url, filename }) =>
  url.startsWith("data:image/") ? h("img", { src: url, alt: filename ?? "Image" }) : h("span", { className: "chip" }, filename ?? "File");

const link = (href, text, className = "") => (/^https?:\/\//.test(href) ? h("a", { href, className, target: "_blank", rel: "noreferrer" }, text) : h("span", {}, text));

function drawCall(part, decide) {
  const name = part.type.slice(5);
  const [mark, status] = statusOf(part, !decide);
  const fields = typeof part.input === "object" ? Object.entries(part.input ?? {}) : [["input", part.input ?? ""]];
  const shown = (value) => (typeof value === "string" ? value : JSON.stringify(value));
  const title = [icon(mark), h("code", {}, name), h("span", { className: "about" }, fields.map(([, v]) => shown(v)).join(", ")), h("span", { className: "status" }, status)];
  const table = (rows) => h("dl", {}, rows.flatMap(([key, value]) => [h("dt", {}, key), h("dd", {}, shown(value))]));
  const card = h("div", { className: `call ${part.state}${part.toolMetadata?.parent ? " child" : ""}` });

  if (part.state === "approval-requested") {
    title[2].textContent = "";
    card.append(h("header", {}, title), table(fields), h("div", { className: "buttons" },
      h("button", { disabled: !decide, onclick: () => decide(part, false) }, "Deny"),
      h("button", { disabled: !decide, onclick: () => decide(part, true), className: "primary" }, "Approve")));
    return card;
  }
  const result = mark === "check" ? [["result", part.output]] : part.errorText ? [["error", part.errorText]] : [];
  card.append(h("details", {}, h("summary", {}, title), table([...fields, ...result])));
  if (name === "get_forecast" && mark === "check") card.append(drawForecast(part.output));
  return card;
}

function statusOf({ state, preliminary, output }, busy) {
  if (state === "approval-requested") return ["wait", "Needs your approval"];
  if (state === "output-denied") return ["cross", "Denied"];
  if (state === "output-error") return ["cross", "Failed"];
  if (state !== "output-available" || preliminary) return busy ? ["busy", output?.progress ?? "Running"] : ["wait", "Waiting"];
  return output?.waiting ? ["wait", "Waiting"] : ["check", "Done"];
}

const drawForecast = (days) =>
  h("div", { className: "forecast" }, days.map(({ day, sky, celsius }) =>
    h("div", {}, icon(sky), h("b", {}, `${celsius}°`), h("span", {}, `${day}, ${sky}`))));

// markdown knows paragraphs, headings, lists, code, bold and links.
function markdown(source) {
  const blocks = [];
  source.split(/^```.*\n?/m).forEach((piece, i) => {
    if (i % 2) return blocks.push(h("pre", {}, piece));
    let open = null;
    const within = (tag) => (open?.localName === tag ? open : (blocks.push((open = h(tag))), open));
    for (const line of piece.split("\n")) {
      const [, mark, rest] = line.match(/^\s*(#{1,6}|[-*]|\d+\.) (.*)/) ?? [];
      if (!line.trim()) open = null;
      else if (!mark) within("p").append(...inline(`${line}\n`));
      else if (mark[0] === "#") (open = null), blocks.push(h("h3", {}, inline(rest)));
      else if (mark.endsWith(".")) within("ol").append(h("li", { value: parseInt(mark) }, inline(rest)));
      else within("ul").append(h("li", {}, inline(rest)));
    }
  });
  return blocks;
}

const inline = (text) =>
  text.split(/(\*\*[^*]+\*\*|`[^`]+`|\[[^\][]+\]\([^()\s]+\))/).map((piece, i) => {
    if (i % 2 === 0) return piece;
    if (piece[0] === "*") return h("b", {}, piece.slice(2, -2));
    if (piece[0] === "`") return h("code", {}, piece.slice(1, -1));
    const [label, href] = piece.slice(1, -1).split("](");
    return link(href, label);
  });
