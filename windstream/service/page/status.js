
// Keeps the status page current: fetches it again and swaps it in, without losing the reader's place.

const unreachable = document.getElementById("unreachable");
const refreshMs = 1000 * unreachable.dataset.refreshSeconds, PATIENCE_MS = 15000;
let lastText, pointer;
for (const type of ["pointermove", "pointerdown", "pointerup", "pointercancel"]) addEventListener(type, (event) => (pointer = event));

function swapIn(text) {
  const fresh = new DOMParser().parseFromString(text, "text/html"), all = (selector) => [...document.querySelectorAll(selector)];
  const scrolled = all(".scroll, .tiles").map((box) => [box.scrollLeft, box.scrollTop]);
  const focused = all("a").indexOf(document.activeElement), [x, y] = [scrollX, scrollY];
  document.title = fresh.title;
  document.querySelector("main").replaceWith(fresh.querySelector("main"));
  drawCharts();
  all(".scroll, .tiles").forEach((box, index) => box.scrollTo(...(scrolled[index] ?? [0, 0])));
  all("a")[focused]?.focus({ preventScroll: true });
  if (scrollY !== y) scrollTo(x, y);
  if (pointer) document.elementFromPoint(pointer.clientX, pointer.clientY)?.closest(".plot")?.onpointermove(pointer);
  lastText = text;
}

async function refresh() {
  try {
    if (document.hidden) return;
    const response = await fetch(location.href, { cache: "no-store", signal: AbortSignal.timeout(PATIENCE_MS) });
    if (!response.ok) throw new Error(response.statusText);
    const text = await response.text(), inUse = pointer?.buttons || getSelection().toString();
    if (text !== lastText && !inUse) swapIn(text);
    unreachable.hidden = true;
  } catch {
    unreachable.hidden = false;
  } finally {
    setTimeout(refresh, refreshMs);
  }
}

setTimeout(refresh, refreshMs);
