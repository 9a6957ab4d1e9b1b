// The read-out: what a chart says of the state under the pointer, or under a tap.

const byId = (id) => document.getElementById(id);
let pointer = null;

function showReadout() {
  const readout = byId("readout"), chart = pointer?.chart;
  const frame = chart?.words && chart.querySelector(".nsewdrag")?.getBoundingClientRect();
  const shares = frame && [(pointer.x - frame.left) / frame.width, (frame.bottom - pointer.y) / frame.height];
  readout.hidden = !shares?.every((share) => share >= 0 && share <= 1);
  if (readout.hidden) return;
  const point = [chart.layout.xaxis.range, chart.layout.yaxis.range].map(
    ([low, high], i) => low + shares[i] * (high - low));
  readout.textContent = chart.words(point).join("\n");
  // It goes above the pointer where a finger would hide it, or the window's foot.
  const { offsetWidth: width, offsetHeight: height } = readout;
  const isAbove = pointer.isTouch ? pointer.y > height + 30 : pointer.y + height + 20 > innerHeight;
  const left = Math.max(4, Math.min(pointer.x + 14, document.documentElement.clientWidth - width - 4));
  const top = Math.max(4, isAbove ? pointer.y - height - 24 : pointer.y + 14);
  Object.assign(readout.style, { left: `${left}px`, top: `${top}px` });
}

function follow({ target, clientX: x, clientY: y, pointerType }) {
  const chart = target.closest?.(".chart") ?? null;
  pointer = chart && { chart, x, y, isTouch: pointerType === "touch" };
  showReadout();
}

// A finger that moves is scrolling the page, and the browser then cancels its pointer.
addEventListener("pointermove", (event) => event.pointerType === "touch" || follow(event), true);
addEventListener("pointerup", follow, true);
addEventListener("pointerout", (event) => event.relatedTarget || event.pointerType === "touch" || follow({ target: {} }));
addEventListener("scroll", () => {
  if (pointer?.isTouch) pointer = null;
  showReadout();
});
