// A browser moves a slider as soon as a finger lands on it, even if that finger then scrolls the page.
// So a touched slider's events are held back until the touch has turned out to be a tap or a sideways drag.

const LEAST_DRAG = 8; // pixels

let touch = null;

function release() {
  const { control, wanted } = touch;
  touch = null;
  if (wanted === undefined) return;
  control.value = wanted;
  for (const type of ["input", "change"]) control.dispatchEvent(new Event(type));
}

function holdBack(event) {
  if (event.target !== touch?.control) return;
  event.stopPropagation();
  touch.wanted = touch.control.value;
  touch.control.value = touch.before;
}

const handlers = {
  pointerdown({ pointerType, target, clientX }) {
    touch = pointerType === "touch" && target.type === "range" ? { control: target, before: target.value, x: clientX } : null;
  },
  pointermove: ({ clientX }) => touch && Math.abs(clientX - touch.x) > LEAST_DRAG && release(),
  pointerup: () => touch && release(),
  pointercancel: () => (touch = null), // it has become a scroll
  input: holdBack,
  change: holdBack,
};
for (const [type, handler] of Object.entries(handlers)) addEventListener(type, handler, { capture: true });
