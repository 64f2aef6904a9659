// Joins buttons and keys to actions. A button's keys are in its `data-keys`.

const KEY_NAMES = { ArrowLeft: "←", ArrowRight: "→" };

/** Returns a function that brings the buttons up to date. */
export function bindControls(actions, redraw) {
  const buttons = [...document.querySelectorAll("button[data-action]")];
  const byKey = new Map(Object.values(actions).flatMap((action) => (action.keys ?? []).map((key) => [key, action])));
  const run = (action, event) => {
    if (action.ready?.() ?? true) action.run(event);
    redraw();
  };

  const helpRows = [];
  for (const button of buttons) {
    const action = actions[button.dataset.action];
    const keys = button.dataset.keys?.split(" ") ?? [];
    button.onclick = (event) => run(action, event);
    for (const key of keys) byKey.set(key, action);
    if (!keys.length) continue;
    const keyName = KEY_NAMES[keys[0]] ?? keys[0].replace(/^./, (letter) => letter.toUpperCase());
    helpRows.push(helpRow(keyName, button.title));
    if (!button.textContent) button.ariaLabel = button.title;
    button.title += ` (${keyName})`;
  }
  document.querySelector("#help dl").prepend(...helpRows);

  addEventListener("keydown", (event) => {
    if (event.ctrlKey || event.metaKey || event.altKey || document.querySelector("dialog[open]")) return;
    const key = event.key === " " ? "Space" : event.key;
    const action = byKey.get(key.length === 1 ? key.toLowerCase() : key);
    if (!action) return;
    event.preventDefault();
    // Some browsers would also press the focused button when Space comes up.
    if (key === "Space") document.activeElement.blur();
    run(action, event);
  });

  return () => {
    for (const button of buttons) {
      const { on, ready, text } = actions[button.dataset.action];
      if (on) button.setAttribute("aria-pressed", on());
      if (ready) button.disabled = !ready();
      if (text && button.textContent !== text()) button.textContent = text();
    }
  };
}

function helpRow(keyName, meaning) {
  const row = document.createElement("div");
  row.appendChild(document.createElement("dt")).textContent = keyName;
  row.appendChild(document.createElement("dd")).textContent = meaning;
  return row;
}
