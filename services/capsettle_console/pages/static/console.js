// The theme switch, confirmation dialogs and chart readouts. Every page also works without this script.
"use strict";

const root = document.documentElement;
// Set before the first paint, so that a dark room never sees a white flash.
if (localStorage.theme) root.dataset.theme = localStorage.theme;

document.addEventListener("click", (event) => {
  if (event.target.closest("#theme")) {
    const isDark = root.dataset.theme ? root.dataset.theme === "dark" : matchMedia("(prefers-color-scheme: dark)").matches;
    localStorage.theme = root.dataset.theme = isDark ? "light" : "dark";
  }
  const question = event.target.closest("[data-confirm]")?.dataset.confirm;
  if (question && !confirm(question)) event.preventDefault();
});

document.addEventListener("pointerover", (event) => {
  const readout = document.querySelector(".readout");
  if (readout) readout.textContent = event.target.closest(".columns a")?.getAttribute("aria-label") ?? "";
});
