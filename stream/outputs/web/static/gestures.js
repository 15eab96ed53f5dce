// Dragging, scrolling, pinching and keys, as both pages understand them.

// A press that moves less than this is a click.
const SLOP_PX = 5;
const WHEEL_LINE_PX = 32;

/**
 * Any of these may be given. Points are `{ x, y }` inside the node.
 * `drag(point, previous, first)`, `drop(cancelled)`, `click(point)`, `pinch(factor, point)`, and
 * `scroll(pixels)`, which returns false to leave the wheel to the page.
 */
export function onGestures(node, { drag, drop, click, pinch, scroll }) {
  const fingers = new Map();
  let [first, dragged] = [null, false];
  const place = ({ clientX, clientY }) => {
    const { left, top } = node.getBoundingClientRect();
    return { x: clientX - left, y: clientY - top };
  };
  const apart = (one, other) => Math.hypot(one.x - other.x, one.y - other.y);

  node.addEventListener("pointerdown", (event) => {
    if (event.button) return;
    node.setPointerCapture(event.pointerId);
    fingers.set(event.pointerId, (first = place(event)));
    dragged = fingers.size > 1;
  });
  node.addEventListener("pointermove", (event) => {
    const [previous, point] = [fingers.get(event.pointerId), place(event)];
    if (!previous || !(dragged ||= apart(point, first) > SLOP_PX)) return;
    const other = [...fingers.values()].find((finger) => finger !== previous);
    fingers.set(event.pointerId, point);
    if (!other) drag?.(point, previous, first);
    else pinch?.(apart(point, other) / apart(previous, other) || 1, other);
  });
  for (const type of ["pointerup", "pointercancel"]) {
    node.addEventListener(type, (event) => {
      if (!fingers.delete(event.pointerId) || fingers.size) return;
      if (dragged) drop?.(type === "pointercancel");
      else if (type === "pointerup") click?.(first);
    });
  }
  node.addEventListener(
    "wheel",
    (event) => {
      const { deltaX, deltaY, deltaMode, ctrlKey, metaKey } = event;
      const pixels =
        (deltaMode ? WHEEL_LINE_PX : 1) * (Math.abs(deltaX) > Math.abs(deltaY) ? deltaX : deltaY);
      // A touchpad's pinch comes as the wheel with Ctrl.
      const used =
        ctrlKey || metaKey
          ? pinch && [pinch(2 ** (-pixels / 100), place(event))]
          : scroll && scroll(pixels) !== false;
      if (used) event.preventDefault();
    },
    { passive: false },
  );
}

/** `keys` maps names such as "m", "ArrowLeft" or "Ctrl+z" to actions, which are told of Shift. */
export function onKeys(keys) {
  addEventListener("keydown", (event) => {
    const { key = "", target, ctrlKey, metaKey, altKey, shiftKey } = event;
    if (altKey || target.closest?.("dialog, select, input:not([type=range])")) return;
    const action =
      keys[(ctrlKey || metaKey ? "Ctrl+" : "") + (key.length > 1 ? key : key.toLowerCase())];
    if (!action) return;
    event.preventDefault();
    action(shiftKey);
  });
}
