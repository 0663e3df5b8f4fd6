// Power, setpoint and state of charge over time. The caption shows the values under the pointer.

/** @import { History, Series } from "./status.js" */
import { find, show, typed } from "./dom.js";
import { power, quantity, timeOfDay } from "./format.js";

const MARGIN = { left: 54, right: 40, top: 8, bottom: 20 };
/** So that the noise of an idle device is not enlarged to fill the chart. */
const LEAST_RANGE_W = 400;
const MINUTE_MS = 60_000;
/** The time axis grows with the history, so that a first test at the cabinet is large enough to read. */
const SPANS_MIN = [2, 5, 10, 60, 180, 360, 720, 1440];
const TICKS_MIN = [1, 2, 5, 10, 15, 30, 60, 120, 180, 360, 720];
const LEAST_TICK_DISTANCE = 48;

export class Chart {
  #figure;
  #plot;
  #cursor = shape("line", { class: "cursor" });
  /** @type {Series} */
  #series = { power_w: [], setpoint_w: [], soc_pct: [] };
  #stepMs = 1;
  /** When the newest slot began, by the browser's clock. */
  #newestMs = 0;
  #spanMs = 1;
  /** Where the pointer is, in pixels. @type {number | null} */
  #pointer = null;

  /** @param {HTMLElement} figure */
  constructor(figure) {
    figure.append(document.importNode(typed("#chart", HTMLTemplateElement).content, true));
    this.#figure = figure;
    this.#plot = find(".plot", figure);
    const follow = (/** @type {PointerEvent} */ event) =>
      this.#point(event.clientX - this.#plot.getBoundingClientRect().left);
    this.#plot.addEventListener("pointermove", follow);
    this.#plot.addEventListener("pointerdown", follow);
    // A finger leaves when it is lifted, and its values should stay to be read.
    this.#plot.addEventListener("pointerleave", (event) => event.pointerType === "touch" || this.#point(null));
    this.#plot.addEventListener("blur", () => this.#point(null));
    this.#plot.addEventListener("keydown", (event) => this.#step(event));
    new ResizeObserver(() => this.#draw()).observe(this.#plot);
  }

  /**
   * @param {History} history
   * @param {Series | undefined} series
   */
  update(history, series) {
    if (series === undefined) return;
    this.#series = series;
    this.#stepMs = history.step_s * 1000;
    this.#newestMs = Date.now() - history.newest_age_s * 1000;
    const first = series.power_w.findIndex((watts, index) => watts !== null || series.soc_pct[index] !== null);
    const filledMs = (series.power_w.length - 1 - first) * this.#stepMs;
    const fits = (/** @type {number} */ span) => span * MINUTE_MS >= Math.max(filledMs, 12 * this.#stepMs);
    this.#spanMs = (SPANS_MIN.find(fits) ?? 1440) * MINUTE_MS;
    this.#figure.hidden = first < 0;
    find(".key-setpoint", this.#figure).hidden = series.setpoint_w.every((watts) => watts === null);
    this.#draw();
  }

  #draw() {
    const [width, height] = [this.#plot.clientWidth, this.#plot.clientHeight];
    if (width === 0) return;
    const { power_w: powers, setpoint_w: setpoints, soc_pct: socs } = this.#series;
    const ticks = powerTicks([...powers, ...setpoints].filter((watts) => watts !== null));
    const [low, high] = [Math.min(...ticks), Math.max(...ticks)];
    const [right, bottom] = [width - MARGIN.right, height - MARGIN.bottom];
    const up = (/** @type {number} */ share) => bottom - share * (bottom - MARGIN.top);
    const y = (/** @type {number} */ watts) => up((watts - low) / (high - low));
    const runs = (/** @type {(number | null)[]} */ values, /** @type {(value: number) => number} */ scale) =>
      unbrokenRuns(values).map((run) => run.map(([index, value]) => [this.#x(this.#timeOf(index)), scale(value)]));
    // A lone point comes twice, which draws a dot.
    const line = (/** @type {string} */ name, /** @type {number[][]} */ run) =>
      shape("polyline", { class: name, points: [run[0], ...run].join(" ") });
    const area = (/** @type {number[][]} */ run) =>
      shape("polygon", { class: "area", points: [[run[0]?.[0], y(0)], ...run, [run.at(-1)?.[0], y(0)]].join(" ") });

    this.#cursor.setAttribute("y1", String(MARGIN.top));
    this.#cursor.setAttribute("y2", String(bottom));
    typed("svg", SVGSVGElement, this.#plot).replaceChildren(
      ...ticks.flatMap((watts) => [
        shape("line", { class: watts === 0 ? "zero" : "grid", x1: MARGIN.left, x2: right, y1: y(watts), y2: y(watts) }),
        shape("text", { x: MARGIN.left - 6, y: y(watts) + 4, "text-anchor": "end" }, tickLabel(watts, high - low)),
      ]),
      ...[0, 50, 100].map((soc) =>
        shape("text", { class: "soc-axis", x: right + 5, y: up(soc / 100) + 4 }, `${soc} %`),
      ),
      ...this.#timeTicks().map((time) =>
        shape("text", { x: this.#x(time), y: height - 3, "text-anchor": "middle" }, timeOfDay(time)),
      ),
      ...runs(powers, y).map(area),
      ...runs(setpoints, y).map((run) => line("setpoint-line", run)),
      ...runs(socs, (soc) => up(soc / 100)).map((run) => line("soc-line", run)),
      ...runs(powers, y).map((run) => line("power-line", run)),
      this.#cursor,
    );
    this.#point(this.#pointer);
  }

  /** @param {number | null} x */
  #point(x) {
    this.#pointer = x;
    const newest = this.#series.power_w.length - 1;
    const back = Math.round((this.#x(this.#newestMs) - (x ?? 0)) / this.#slotWidth());
    const index = newest - Math.min(Math.max(back, 0), this.#spanMs / this.#stepMs);
    const time = this.#timeOf(index);
    const put = (/** @type {string} */ key, /** @type {string} */ text) =>
      show(find(`.key-${key} output`, this.#figure), x === null ? "" : text);
    put("time", timeOfDay(time, this.#stepMs < MINUTE_MS));
    put("power", power(this.#series.power_w[index]));
    put("setpoint", power(this.#series.setpoint_w[index]));
    put("soc", quantity(this.#series.soc_pct[index], "%", 1));
    this.#cursor.classList.toggle("shown", x !== null);
    for (const end of ["x1", "x2"]) this.#cursor.setAttribute(end, String(this.#x(time)));
  }

  /** @param {KeyboardEvent} event */
  #step(event) {
    const direction = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    if (direction === undefined) return;
    const end = this.#x(this.#newestMs);
    this.#point(Math.min(Math.max((this.#pointer ?? end) + direction * this.#slotWidth(), MARGIN.left), end));
  }

  /** @param {number} index */
  #timeOf(index) {
    return this.#newestMs - (this.#series.power_w.length - 1 - index) * this.#stepMs;
  }

  /** @param {number} time */
  #x(time) {
    const right = this.#plot.clientWidth - MARGIN.right;
    return right - ((right - MARGIN.left) * (this.#newestMs - time)) / this.#spanMs;
  }

  #slotWidth() {
    return this.#x(this.#stepMs) - this.#x(0);
  }

  /** At round times of the browser's time zone. */
  #timeTicks() {
    const isWide = (/** @type {number} */ tick) => this.#x(tick * MINUTE_MS) - this.#x(0) >= LEAST_TICK_DISTANCE;
    const tickMs = (TICKS_MIN.find(isWide) ?? 1440) * MINUTE_MS;
    const localMs = this.#newestMs - new Date().getTimezoneOffset() * MINUTE_MS;
    const ticks = [];
    for (let age = localMs % tickMs; age <= this.#spanMs; age += tickMs) ticks.push(this.#newestMs - age);
    return ticks;
  }
}

/**
 * Round values that enclose all the powers, and zero.
 * @param {number[]} powers
 */
function powerTicks(powers) {
  const [low, high] = [Math.min(0, ...powers), Math.max(0, ...powers)];
  const spare = Math.max(0, LEAST_RANGE_W - (high - low)) / 2;
  const rough = (high - low + 2 * spare) / 4;
  const decade = 10 ** Math.floor(Math.log10(rough));
  const step = decade * ([1, 2, 5].find((factor) => factor * decade >= rough) ?? 10);
  const [first, last] = [Math.floor((low - spare) / step), Math.ceil((high + spare) / step)];
  return Array.from({ length: last - first + 1 }, (_, index) => (first + index) * step);
}

/**
 * @param {number} watts
 * @param {number} range
 */
function tickLabel(watts, range) {
  if (range >= 2e6) return `${watts / 1e6} MW`;
  return range >= 2000 ? `${watts / 1000} kW` : `${watts} W`;
}

/**
 * The stretches without a gap, as pairs of index and value.
 * @param {(number | null)[]} values
 */
function unbrokenRuns(values) {
  /** @type {[number, number][][]} */
  const runs = [];
  values.forEach((value, index) => {
    if (value === null) return;
    if ((values[index - 1] ?? null) === null) runs.push([]);
    runs.at(-1)?.push([index, value]);
  });
  return runs;
}

/**
 * @param {string} tag
 * @param {Record<string, string | number>} attributes
 * @param {string} text
 */
function shape(tag, attributes, text = "") {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, String(value));
  element.textContent = text;
  return element;
}
