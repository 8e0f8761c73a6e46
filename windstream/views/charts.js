"use strict";
// Draws charts as SVG. Colours come from page.css, and every name is set as text, never as markup.
//
// A chart is {x, y, layers, shade?, bare?}.
//   x      {kind: "time" | "number" | "names", unit?, names?, from?, narrow_from?, to?, step?}
//          points over a step apart are not joined; a narrow screen starts at `narrow_from`
//   y      {unit, digits, least, divisor?}; the axis runs from zero to at least `least`
//   layer  {mark: "line" | "thin" | "dashes" | "ceiling" | "dots" | "bars" | "band", name?, tone, x, y, high?, lead_in?}
//          null is missing; the first `lead_in` points only join it to another layer
//          a ceiling holds for the step before each point; the tone `second` is dashed or hollow, for want of colour
//   shade  {from, to, label?}

const HOUR = 3600, DAY = 24 * HOUR;
const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");

function add(parent, tag, attributes = {}, text = "") {
  const drawn = tag === "svg" || parent instanceof SVGElement;
  const node = drawn ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  return parent.appendChild(node);
}

// The farm's clock. A browser that does not know its zone shows UTC, and says so beside each value.
const CLOCK = (() => {
  const parts = { hourCycle: "h23", year: "numeric", month: "numeric", day: "numeric", hour: "numeric", minute: "numeric" };
  try {
    return new Intl.DateTimeFormat("en-US", { ...parts, timeZone: document.documentElement.dataset.zone });
  } catch {
    return new Intl.DateTimeFormat("en-US", { ...parts, timeZone: "UTC" });
  }
})();

// A local time is what the farm's clock shows, counted in seconds as if it were UTC.
function toLocal(time) {
  const [month, day, year, hour, minute] = CLOCK.format(time * 1000).match(/\d+/g).map(Number);
  return Date.UTC(year, month - 1, day, hour, minute) / 1000;
}

function fromLocal(local) {
  const guess = 2 * local - toLocal(local);
  return local - (toLocal(guess) - guess);
}

function timeParts(local) {
  const date = new Date(local * 1000), month = MONTHS[date.getUTCMonth()];
  return { clock: date.toISOString().slice(11, 16), day: `${date.getUTCDate()} ${month}`, month, year: date.getUTCFullYear() };
}

function multiples(step, from, to) {
  const first = Math.ceil(from / step - 1e-9), last = Math.floor(to / step + 1e-9);
  return Array.from({ length: Math.max(last - first + 1, 0) }, (_, index) => (first + index) * step || 0);
}

function roundStep(rough) {
  const power = 10 ** Math.floor(Math.log10(rough));
  return power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
}

function localTicks(from, to, rough) {
  const step = [HOUR / 6, HOUR / 2, HOUR, 2 * HOUR, 3 * HOUR, 6 * HOUR, 12 * HOUR, DAY, 2 * DAY, 4 * DAY, 7 * DAY, 14 * DAY]
    .find((seconds) => seconds >= rough);
  if (step) return multiples(step, from, to).map((time) => [time, timeParts(time)[time % DAY ? "clock" : "day"]]);
  const monthOf = (time) => 12 * (timeParts(time).year - 1970) + new Date(time * 1000).getUTCMonth();
  const months = [1, 2, 3, 6].find((count) => count * 30 * DAY >= rough) ?? 12 * Math.ceil(rough / (365 * DAY));
  return multiples(months, monthOf(from - 1) + 1, monthOf(to))
    .map((month) => Date.UTC(1970, month) / 1000)
    .map((time) => [time, `${timeParts(time).month} ${timeParts(time).year}`]);
}

function xTicks(axis, from, to, most) {
  if (axis.kind === "time") {
    const ticks = localTicks(toLocal(from) - HOUR, toLocal(to) + HOUR, (to - from) / most).map(([local, label]) => [fromLocal(local), label, local]);
    return ticks.filter(([time, , local]) => time >= from && time <= to && toLocal(time) === local);
  }
  if (axis.kind === "names") return multiples(Math.ceil((to - from) / most), from, to).map((x) => [x, axis.names[x]]);
  const rough = (to - from) / most, onTheClock = { min: [5, 10, 30, 60, 120], h: [1, 2, 3, 6, 12, 24] }[axis.unit];
  return multiples(onTheClock?.find((step) => step >= 1.2 * rough) ?? roundStep(rough), from, to).map((x) => [x, xText(axis, x)]);
}

function xText(axis, x) {
  if (axis.kind === "names") return axis.names[x];
  if (axis.kind === "number") return `${+x.toFixed(1)} ${axis.unit}`;
  const { day, year, clock } = timeParts(toLocal(x)), offset = toLocal(x) - x;
  return `${day} ${year}, ${clock} UTC${offset ? (offset > 0 ? "+" : "-") + timeParts(Math.abs(offset)).clock : ""}`;
}

function yText(axis, value) {
  const digits = { minimumFractionDigits: axis.digits, maximumFractionDigits: axis.digits };
  return (value / (axis.divisor ?? 1)).toLocaleString("en", digits);
}

// A layer's points in view, as runs of [x, y, high] without a gap. Points within `grain` of each other are averaged.
function runsOf(layer, from, to, step, grain) {
  const runs = [];
  let cell, previous = -Infinity;
  layer.x.forEach((x, index) => {
    if (x < from || x > to || layer.y[index] === null) return;
    const broken = !runs.length || x - previous > 1.5 * Math.max(step, grain);
    if (broken) runs.push([]);
    if (broken || Math.floor(x / grain) !== Math.floor(previous / grain)) runs.at(-1).push((cell = [0, 0, 0, 0]));
    [x, layer.y[index], (layer.high ?? layer.y)[index], 1].forEach((value, part) => (cell[part] += value));
    previous = x;
  });
  return runs.map((run) => run.map(([x, y, high, count]) => [x / count, y / count, high / count]));
}

function drawLayer(svg, layer, runs, { toX, toY, from, top, step }, place, places) {
  const trace = (points, part) => points.map((point) => `${toX(point[0]).toFixed(1)},${toY(point[part]).toFixed(1)}`).join("L");
  const width = Math.min((0.72 * (toX(1) - toX(0))) / places, 36);
  const stairs = (run) => run.map(([x, y]) => `${toX(Math.max(x - step, from))},${toY(y)}H${toX(x)}`).join("L");
  if (layer.mark === "ceiling") {
    const above = runs.map((run) => `M${stairs(run)}V${top}H${toX(Math.max(run[0][0] - step, from))}Z`);
    add(svg, "path", { class: `barred ${layer.tone}`, d: above.join("") });
  }
  const shape = {
    ceiling: (run) => `M${stairs(run)}`,
    band: (run) => `M${trace(run, 1)}L${trace([...run].reverse(), 2)}Z`,
    bars: (run) => run.map(([x, y]) => `M${toX(x) + (place - places / 2) * width},${toY(0)}V${toY(y)}h${width * 0.92}V${toY(0)}Z`).join(""),
  }[layer.mark] ?? ((run) => `M${trace(run, 1)}h0`);
  add(svg, "path", { class: `${layer.mark} ${layer.tone}`, d: runs.map(shape).join("") });
  if (layer.mark === "dots" && runs.flat().length <= 48) {
    for (const [x, y] of runs.flat()) add(svg, "circle", { class: layer.tone, cx: toX(x), cy: toY(y), r: 3 });
  }
}

// Gives the layers that have something in view.
function drawPlot(plot, chart) {
  const { clientWidth: width, clientHeight: height } = plot, { x, y } = chart;
  const [left, right, top, bottom] = [46, width - 8, chart.bare ? 4 : 22, height - 22];
  const padding = x.kind === "names" ? 0.5 : 0, edges = chart.layers.flatMap((layer) => [layer.x[0], layer.x.at(-1)]).filter(Number.isFinite);
  const from = Math.max(x.from ?? Math.min(...edges) - padding, (width < 600 && x.narrow_from) || -Infinity);
  const to = Math.max(x.to ?? Math.max(...edges) + padding, from + 1);
  const layers = chart.layers.map((layer) => runsOf(layer, from, to, x.step ?? Infinity, (1.5 * (to - from)) / width));
  const values = layers.flat(2).flatMap((point) => point.slice(1)), divisor = y.divisor ?? 1;
  const ceilings = layers.filter((_, place) => chart.layers[place].mark === "ceiling").flat(2).map((point) => point[1]);
  const [least, most] = [Math.min(0, ...values), Math.max(y.least, ...values, ...ceilings.map((value) => 1.08 * value))];
  const step = roundStep((most - least) / Math.max(2, (bottom - top) / 34));
  const [low, high] = [Math.max(Math.floor(least / step) * step, 1.3 * least), Math.min(Math.ceil(most / step) * step, most + step / 2)];
  const toX = (value) => left + ((value - from) / (to - from)) * (right - left);
  const toY = (value) => bottom - ((value - low) / (high - low)) * (bottom - top);

  plot.replaceChildren();
  const svg = add(plot, "svg", { "aria-hidden": true });
  if (chart.shade) {
    const start = toX(Math.max(chart.shade.from, from)), end = toX(Math.min(chart.shade.to, to));
    add(svg, "rect", { class: "shade", x: start, y: top, width: Math.max(end - start, 2), height: bottom - top });
    if (!chart.bare) add(svg, "path", { class: "zero", d: `M${start},${top}V${bottom}` });
    add(svg, "text", { x: end, y: top - 8, "text-anchor": "end" }, chart.shade.label);
  }
  for (const value of chart.bare ? [0] : multiples(step, low, high)) {
    add(svg, "path", { class: value ? "rule" : "zero", d: `M${left},${Math.round(toY(value)) + 0.5}H${right}` });
    if (!chart.bare) add(svg, "text", { x: left - 7, y: toY(value) + 4, "text-anchor": "end" }, (value / divisor).toLocaleString("en"));
  }
  if (!chart.bare) add(svg, "text", { x: left - 7, y: 10, "text-anchor": "end" }, y.unit);
  for (const [value, label] of xTicks(x, from, to, Math.max(2, (right - left) / 64))) {
    add(svg, "path", { class: "zero", d: `M${toX(value)},${bottom}v4` });
    add(svg, "text", { x: toX(value), y: height - 5, "text-anchor": toX(value) > width - 24 ? "end" : "middle" }, label);
  }
  chart.layers.forEach((layer, place) => drawLayer(svg, layer, layers[place], { toX, toY, from, top, step: x.step }, place, layers.length));
  plot.xAt = (event) => from + ((event.clientX - plot.getBoundingClientRect().left - left) / (right - left)) * (to - from);
  if (!chart.bare) addTip(plot, svg, chart, (value) => value >= from && value <= to, toX, `${top}V${bottom}`);
  return chart.layers.filter((_, place) => layers[place].length);
}

// Shows every layer's value at the point nearest to a pointer or a finger.
function addTip(plot, svg, chart, inView, toX, span) {
  const cursor = add(svg, "path", { class: "cursor" }), tip = add(plot, "div", { class: "tip", hidden: "" });
  const places = chart.layers.flatMap((layer) => layer.x.filter((x, index) => inView(x) && layer.y[index] !== null));
  plot.onpointermove = plot.onpointerdown = (event) => {
    if (!places.length) return;
    const at = plot.xAt(event), x = places.reduce((best, next) => (Math.abs(next - at) < Math.abs(best - at) ? next : best));
    tip.replaceChildren();
    add(tip, "b", {}, xText(chart.x, x));
    for (const layer of chart.layers) {
      const index = layer.x.indexOf(x);
      if (index < 0 || layer.y[index] === null || !layer.name || index < (layer.lead_in ?? 0)) continue;
      const range = [layer.y, layer.high].filter(Boolean).map((values) => yText(chart.y, values[index])).join(" to ");
      addKey(add(tip, "div"), layer, `${layer.name}: ${range} ${chart.y.unit}`);
    }
    tip.hidden = false;
    const beside = toX(x) > plot.clientWidth / 2 ? toX(x) - tip.offsetWidth - 10 : toX(x) + 10;
    tip.style.left = `${Math.max(0, Math.min(beside, plot.clientWidth - tip.offsetWidth))}px`;
    cursor.setAttribute("d", `M${toX(x)},${span}`);
  };
  plot.onpointerleave = (event) => {
    if (event.pointerType !== "mouse") return;
    tip.hidden = true;
    cursor.removeAttribute("d");
  };
}

function addKey(parent, layer, text) {
  add(parent, "i", { class: `key ${layer.mark} ${layer.tone}` });
  parent.append(text);
}

function drawChart(figure, chart) {
  figure.chart = chart;
  const plot = figure.querySelector(".plot") ?? add(figure, "div", { class: "plot" });
  const legend = figure.querySelector(".legend") ?? add(figure, "figcaption", { class: "legend" });
  legend.replaceChildren();
  // The legend comes first, since the plot has the height that it leaves.
  const keys = new Map(chart.layers.filter((layer) => layer.name).map((layer) => [layer, add(legend, "span")]));
  for (const [layer, key] of keys) addKey(key, layer, layer.name);
  const inView = drawPlot(plot, chart);
  for (const [layer, key] of keys) key.hidden = !inView.includes(layer);
}

function drawCharts() {
  for (const figure of document.querySelectorAll(".chart")) {
    const chart = figure.chart ?? JSON.parse(figure.dataset.chart ?? "null");
    if (chart) drawChart(figure, chart);
  }
}

drawCharts();
addEventListener("resize", drawCharts);
