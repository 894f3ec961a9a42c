// Keeps a live page up to date, and says plainly when it is not.
"use strict";

const SILENCE_MS = 45_000;
const RETRY_MS = 3_000;
const main = document.querySelector("main[data-live]");
let stream, timer;

// Changes only what differs, so that focus, scrolling and a press of a button survive an update.
function patch(shown, wanted) {
  const [old, fresh] = [[...shown.childNodes], [...wanted.childNodes]];
  fresh.forEach((node, index) => {
    const was = old[index];
    if (!was) shown.append(node);
    else if (was.isEqualNode(node) || was.classList?.contains("readout")) return;
    else if (was.nodeType === Node.ELEMENT_NODE && was.cloneNode().isEqualNode(node.cloneNode())) patch(was, node);
    else was.replaceWith(node);
  });
  old.slice(fresh.length).forEach((node) => node.remove());
}

function report(trouble) {
  const [connection, stale] = ["connection", "stale"].map((id) => document.getElementById(id));
  connection.textContent = trouble ? "Not live" : "Live";
  connection.className = trouble ? "off" : "on";
  stale.hidden = !trouble;
  stale.textContent = trouble ? `These figures are not updating: ${trouble}. The page keeps trying.` : "";
}

function reconnectAfter(ms, trouble) {
  clearTimeout(timer);
  timer = setTimeout(() => {
    report(trouble);
    connect();
  }, ms);
}

function connect() {
  stream?.close();
  clearTimeout(timer);
  // A browser has few connections to one host, so a tab out of sight gives its own up.
  if (document.hidden) return;
  const query = new URLSearchParams(location.search);
  query.set("path", location.pathname);
  stream = new EventSource(`/live?${query}`);
  const heard = () => reconnectAfter(SILENCE_MS, "the console has gone quiet");
  const on = (name, act) =>
    stream.addEventListener(name, (event) => {
      heard();
      act(JSON.parse(event.data));
    });
  on("page", (html) => {
    const drawn = document.createElement("template");
    drawn.innerHTML = html;
    patch(main, drawn.content);
    report();
  });
  on("trouble", report);
  on("pulse", () => {});
  on("signed-out", () => location.reload());
  stream.onerror = () => {
    stream.close();
    reconnectAfter(RETRY_MS, "the console cannot be reached");
  };
  heard();
}

if (main) {
  document.addEventListener("visibilitychange", connect);
  connect();
}
