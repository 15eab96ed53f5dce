// Small helpers for the document. Text only ever goes in as text.

export const byId = (id) => document.getElementById(id);

export function element(tag, text = "", className = "") {
  const node = document.createElement(tag);
  node.textContent = text;
  if (className) node.className = className;
  return node;
}

export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

export function setLevel(node, level) {
  if (level) node.dataset.level = level;
  else delete node.dataset.level;
}

export const isPressed = (button) => button.getAttribute("aria-pressed") === "true";
export const setPressed = (button, pressed) => button.setAttribute("aria-pressed", pressed);

/** Make a button flip between pressed and not, and report each change. */
export function onToggle(button, changed) {
  button.addEventListener("click", () => {
    setPressed(button, !isPressed(button));
    changed(isPressed(button));
  });
}

export function figure(value, digits = 0, unknown = "–") {
  return value === null || value === undefined ? unknown : value.toFixed(digits);
}

export function signed(value, digits) {
  if (value === null || value === undefined) return "–";
  const size = Math.abs(value).toFixed(digits);
  return Number(size) === 0 ? size : (value < 0 ? "−" : "+") + size;
}

export function duration(seconds) {
  if (seconds < 100) return `${Math.round(seconds)} s`;
  if (seconds < 6000) return `${Math.round(seconds / 60)} min`;
  return `${(seconds / 3600).toFixed(1)} h`;
}

export const timeOfDay = (date) => date.toLocaleTimeString([], { hourCycle: "h23" });

export const sentence = (name) => name[0].toUpperCase() + name.slice(1).replace(/[_-]/g, " ");
