const POLL_MS = 500;
// A slider that is dragged sends its value no more often than this.
const SEND_MS = 150;
// After a slider was moved, the stations have this long to report its new value.
const SETTLE_MS = 2000;

const token = new URLSearchParams(location.search).get("token");
const element = (id) => document.getElementById(id);
const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
const shown = new Map();
const movedAt = new Map();
const unsent = new Set();
let hasEnded = false;

function label(slider, value) {
  const unit = slider.dataset.unit;
  const number = unit === "%" ? Math.round(100 * value) : Math.round(10 * value) / 10;
  slider.parentElement.querySelector("output").textContent = `${number} ${unit}`;
}

function centre(panel) {
  panel.scrollTop = (panel.scrollHeight - panel.clientHeight) / 2;
}

function show({ panels, sliders, has_ended }) {
  const isFrozen = element("pause").ariaPressed === "true";
  for (const [id, html] of Object.entries(panels)) {
    if (element(id) && shown.get(id) !== html && !isFrozen) {
      element(id).innerHTML = html;
      // The MR-BS stands halfway down a tall topology.
      if (id === "topology" && !shown.has(id)) centre(element(id));
      shown.set(id, html);
    }
  }
  for (const { id, value, min, max } of sliders) {
    const slider = element(id);
    if (Date.now() - (movedAt.get(slider) ?? 0) > SETTLE_MS && !slider.matches(":active")) {
      Object.assign(slider, { min, max, value, disabled: false });
      label(slider, value);
    }
  }
  if (has_ended) end("The run has ended. Its results are in report.html.");
}

function end(message) {
  hasEnded = true;
  document.body.classList.add("ended");
  element("clock").textContent = message;
  for (const control of document.querySelectorAll("input, select, button")) control.disabled = true;
}

async function follow() {
  while (!hasEnded) {
    const lists = [...document.querySelectorAll("select")].filter((list) => list.value !== "");
    const query = new URLSearchParams([["token", token], ...lists.map((list) => [list.name, list.value])]);
    try {
      if (!document.hidden) show(await (await fetch(`panels?${query}`)).json());
    } catch {
      end("The run has ended, or cannot be reached.");
    }
    await sleep(POLL_MS);
  }
}

// One change at a time, so that the last value is also the last to arrive.
async function sendChanges() {
  while (!hasEnded) {
    for (const slider of [...unsent]) {
      unsent.delete(slider);
      const body = JSON.stringify({ setting: JSON.parse(slider.dataset.setting), value: slider.valueAsNumber });
      const headers = { "Content-Type": "application/json" };
      const answer = await fetch(`change?token=${token}`, { method: "POST", headers, body }).catch(() => null);
      element("refusal").textContent = answer ? await answer.text() : "The change did not reach the run.";
    }
    await sleep(SEND_MS);
  }
}

document.addEventListener("input", ({ target }) => {
  if (!target.dataset.setting) return;
  movedAt.set(target, Date.now());
  label(target, target.valueAsNumber);
  unsent.add(target);
});
element("pause").addEventListener("click", ({ target }) => {
  target.ariaPressed = target.ariaPressed !== "true";
});
follow();
sendChanges();
