// Joins buttons and keys to actions. A button's keys are in its `data-keys`.

const KEY_NAMES = { ArrowLeft: "←", ArrowRight: "→", Backspace: "⌫" };

/** Returns a function that brings the buttons up to date. */
export function bindControls(actions, shownNow, redraw) {
  const buttons = [...document.querySelectorAll("button[data-action]")];
  const byKey = new Map(Object.values(actions).flatMap((action) => (action.keys ?? []).map((key) => [key, action])));
  const run = (action, event) => {
    const now = shownNow();
    if ((action.offered?.(now) ?? true) && (action.ready?.(now) ?? true)) action.run(event);
    redraw();
  };

  const helpRows = [];
  for (const button of buttons) {
    const action = actions[button.dataset.action];
    const keys = button.dataset.keys?.split(" ") ?? [];
    button.onclick = (event) => {
      run(action, event);
      if (button.closest(".closes")) button.closest("details").open = false;
    };
    for (const key of keys) byKey.set(key, action);
    if (!keys.length) continue;
    const keyName = KEY_NAMES[keys[0]] ?? keys[0].replace(/^./, (letter) => letter.toUpperCase());
    helpRows.push(helpRow(keyName, button.title));
    if (!button.textContent) button.ariaLabel = button.title;
    button.title += ` (${keyName})`;
  }
  document.querySelector("#help dl").prepend(...helpRows);

  addEventListener("pointerdown", ({ target }) => closeMenus(target));
  addEventListener("keydown", (event) => {
    if (event.ctrlKey || event.metaKey || event.altKey || document.querySelector("dialog[open]")) return;
    if (event.key === "Escape") closeMenus();
    // With Shift, a digit's key gives another character.
    const key = event.key === " " ? "Space" : (event.key !== "?" && !byKey.has(event.key) && event.code.match(/^Digit(\d)$/)?.[1]) || event.key;
    const action = byKey.get(key.length === 1 ? key.toLowerCase() : key);
    if (!action) return;
    event.preventDefault();
    // Some browsers would also press the focused button when Space comes up.
    if (key === "Space") document.activeElement.blur();
    run(action, event);
  });

  return (shown) => {
    for (const button of buttons) {
      const { on, ready, offered, text } = actions[button.dataset.action];
      if (offered) button.hidden = !offered(shown);
      if (on) button.setAttribute("aria-pressed", on(shown));
      if (ready) button.disabled = !ready(shown);
      if (text && button.textContent !== text(shown)) button.textContent = text(shown);
    }
  };
}

function closeMenus(except) {
  for (const menu of document.querySelectorAll("details.menu[open]")) menu.open = menu.contains(except ?? null);
}

function helpRow(keyName, meaning) {
  const row = document.createElement("div");
  row.appendChild(document.createElement("dt")).textContent = keyName;
  row.appendChild(document.createElement("dd")).textContent = meaning;
  return row;
}
