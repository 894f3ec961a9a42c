// Keeps a live page up to date, and shows a warning when it cannot.
"use strict";

const TIMEOUT_MS = 45_000;
const RETRY_MS = 3_000;
const main = document.querySelector("main[data-live]");
let stream, timer;

// Changes only what differs, so that focus, scrolling and a press of a button survive an update.
function patch(current, wanted) {
  const [old, fresh] = [[...current.childNodes], [...wanted.childNodes]];
  fresh.forEach((node, index) => {
    const oldNode = old[index];
    if (!oldNode) current.append(node);
    else if (oldNode.isEqualNode(node) || oldNode.classList?.contains("readout")) return;
    else if (oldNode.nodeType === Node.ELEMENT_NODE && oldNode.cloneNode().isEqualNode(node.cloneNode())) patch(oldNode, node);
    else oldNode.replaceWith(node);
  });
  old.slice(fresh.length).forEach((node) => node.remove());
}

function showStatus(problem) {
  const [connection, stale] = ["connection", "stale"].map((id) => document.getElementById(id));
  connection.textContent = problem ? "Not live" : "Live";
  connection.className = problem ? "off" : "on";
  stale.hidden = !problem;
  stale.textContent = problem ? `These figures are not updating: ${problem}. The page keeps trying.` : "";
}

function reconnectAfter(ms, problem) {
  clearTimeout(timer);
  timer = setTimeout(() => {
    showStatus(problem);
    connect();
  }, ms);
}

function connect() {
  stream?.close();
  clearTimeout(timer);
  // A browser allows few connections to one host, so a hidden tab closes its stream.
  if (document.hidden) return;
  const query = new URLSearchParams(location.search);
  query.set("path", location.pathname);
  stream = new EventSource(`/live?${query}`);
  const resetTimeout = () => reconnectAfter(TIMEOUT_MS, "the console has gone quiet");
  const on = (name, handle) =>
    stream.addEventListener(name, (event) => {
      resetTimeout();
      handle(JSON.parse(event.data));
    });
  on("page", (html) => {
    const rendered = document.createElement("template");
    rendered.innerHTML = html;
    patch(main, rendered.content);
    showStatus();
  });
  on("trouble", showStatus);
  on("pulse", () => {});
  on("signed-out", () => location.reload());
  stream.onerror = () => {
    stream.close();
    reconnectAfter(RETRY_MS, "the console cannot be reached");
  };
  resetTimeout();
}

if (main) {
  document.addEventListener("visibilitychange", connect);
  connect();
}
