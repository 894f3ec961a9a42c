// The theme switch, confirmation dialogs, a preview's progress and chart readouts.
// Every page also works without this script.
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

// A form marked `data-preview` is calculated before it is answered, which for a large change takes a while.
let progressTimer;
document.addEventListener("submit", (event) => {
  const form = event.target;
  if (!form.hasAttribute("data-preview") && !event.submitter?.hasAttribute("data-preview")) return;
  stopProgress();
  const id = crypto.getRandomValues(new Uint32Array(4)).join("-");
  const field = Object.assign(document.createElement("input"), { type: "hidden", name: "preview_id", value: id });
  const status = Object.assign(document.createElement("p"), { className: "muted wide", role: "status" });
  status.textContent = "Working out what this would change…";
  for (const element of [field, status]) element.dataset.progress = "";
  form.append(field);
  (event.submitter ?? form).after(status);
  progressTimer = setInterval(async () => {
    const answer = await fetch(`/v1/previews/${id}`).catch(() => null);
    const progress = answer?.ok && (await answer.json());
    if (!progress) return;
    const { service, done, waiting } = progress;
    status.textContent = `Working out what this would change: ${service}, ${done} of ${done + waiting} calculations done…`;
  }, 1000);
});
// The Back button can bring the page back as it was left.
addEventListener("pageshow", stopProgress);

function stopProgress() {
  clearInterval(progressTimer);
  document.querySelectorAll("[data-progress]").forEach((element) => element.remove());
}
