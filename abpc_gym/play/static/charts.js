// The signals of all players over time: a chart for each output and each input, and one of the cost so far.

import { Axes, COLOURS, INK, extent, format } from "./canvas.js";
import { element, setText, slider, withUnit } from "./elements.js";

const WINDOW = 250; // the steps in view while an episode runs; at its end they all are
const LEAD_IN = 10; // the steps in view before a close-up
const MOST_IN_A_COLUMN = 5, MOST_IN_A_LABEL = 2;
const BOUND = "#B3261E";
const CONDITIONS = {
  push: { name: "push", colour: "#8E24AA" },
  load: { name: "load", colour: "#3949AB" },
  noise: { name: "noise", colour: "#546E7A" },
  delay: { name: "delay", colour: "#8D6E00" },
  stiction: { name: "sticking valve", colour: "#5D4037" },
  spike: { name: "spike", colour: "#C2185B" },
  frozen: { name: "frozen sensor", colour: "#00838F" },
  outage: { name: "outage", colour: "#212121" },
  fault: { name: "fault", colour: BOUND },
};
const PLAN = { width: 3, opacity: 0.3 };

function describeSize({ kind, size, coefficient }) {
  if (coefficient) return `${coefficient} ×${format(size)} `;
  if (kind === "delay") return `of ${size} `;
  return size === 1 ? "" : `×${format(size)} `;
}

/** Return the label of one kind of condition, such as "load ×2 at 40, ×3 at 90". */
function describe(name, conditions) {
  const parts = conditions.map((each) => `${describeSize(each)}at ${each.start}`);
  if (parts.length > MOST_IN_A_LABEL) parts.splice(MOST_IN_A_LABEL, Infinity, "…");
  return parts.length ? `${name} ${parts.join(", ")}` : "";
}

export class Charts {
  constructor(holder, key, opening, send) {
    const add = (title) => {
      const header = element("header", {}, element("span", { title }, title));
      const canvas = element("canvas", { role: "img", ariaLabel: title });
      holder.append(element("div", { className: "chart" }, header, element("div", { className: "frame" }, canvas)));
      return { header, canvas };
    };
    holder.replaceChildren();
    this.opening = opening;
    this.outputs = opening.outputs.map((output) => add(`Output ${withUnit(output)}${output.tracked ? "" : ", not tracked"}`));
    this.inputs = opening.inputs.map((input) => add(`Input ${withUnit(input)}`));
    if (opening.shows_covariance) this.covariance = add("Covariance: log₁₀ of the trace of P");
    this.cost = add("Cost so far");
    holder.classList.toggle("many", holder.children.length > MOST_IN_A_COLUMN);
    opening.outputs.forEach(({ range }, output) => {
      if (range) this.#allowAiming(this.outputs[output], range, (level) => send({ do: "aim", output, level }));
    });
    // The labels of the shaded steps stand above the charts, where no signal can cover them.
    this.labels = Object.fromEntries(Object.keys(CONDITIONS).map((kind) => [kind, element("span")]));
    for (const [kind, label] of Object.entries(this.labels)) label.style.setProperty("--colour", CONDITIONS[kind].colour);
    key.replaceChildren(...Object.values(this.labels));
  }

  /** A mouse drags the set point. A finger may be about to scroll, so only its tap counts. */
  #allowAiming(chart, range, aim) {
    const aimAt = (event) => chart.slider.disabled || aim(chart.axes.valueAt(event.offsetY));
    chart.slider = Object.assign(slider(range, range[0]), { ariaLabel: "Set point", title: "Set point" });
    chart.slider.oninput = () => aim(chart.slider.valueAsNumber);
    chart.header.append(element("label", {}, element("span", {}, "Set point"), chart.slider));
    chart.canvas.classList.add("draggable");
    chart.canvas.onpointerdown = (event) => {
      chart.dragged = event.pointerType === "mouse" && event.button === 0;
      if (!chart.dragged) return;
      chart.canvas.setPointerCapture(event.pointerId);
      aimAt(event);
    };
    chart.canvas.onpointermove = (event) => chart.dragged && aimAt(event);
    chart.canvas.onpointerup = (event) => event.pointerType !== "mouse" && aimAt(event); // a scroll cancels the pointer instead
    chart.canvas.onlostpointercapture = () => (chart.dragged = false);
  }

  /** Each of `histories` has a player's `covariances`, and its `rows` of true outputs, readings, inputs and cost so far. */
  draw(frame, script, histories) {
    const { setup, preview, slow_from, outputs, inputs } = this.opening, p = outputs.length, unseen = frame.k + preview + 1;
    const last = frame.ended ? frame.k : Math.min(setup.steps, Math.max(WINDOW, unseen + 10));
    const earliest = frame.ended ? 0 : Math.max(0, last - WINDOW);
    const first = slow_from !== null && frame.k >= slow_from ? Math.max(earliest, slow_from - LEAD_IN) : earliest;
    const visible = histories.map(({ rows }) => rows.slice(first));
    const column = (place) => visible.map((rows) => rows.map((row) => row[place]));
    const alive = (lines) => lines.flatMap((line, player) => line.filter((_, k) => visible[player][k].at(-1) !== null));

    const conditions = script.conditions.filter(({ start, stop }) => start <= last && (stop ?? Infinity) >= first);
    for (const [kind, label] of Object.entries(this.labels)) {
      const own = conditions.filter((each) => each.kind === kind);
      setText(label, describe(CONDITIONS[kind].name, own));
      label.style.order = own[0]?.start ?? 0;
    }

    const plot = (chart, lines, range, under, from = first) => {
      // The scale stays still under the pointer, or the set point would run away from it.
      const axes = (chart.axes = new Axes(chart.canvas, [from, last], chart.dragged ? chart.axes.yRange : range));
      axes.within(() => {
        for (const { kind, start, stop } of conditions) axes.band(start - 1, stop ?? setup.steps, CONDITIONS[kind].colour);
        under?.(axes);
        lines.forEach((line, player) => axes.line(from, line, COLOURS[player]));
      });
      return axes;
    };
    const plans = (axes, side, channel) => frame.players.forEach(({ plan }, player) => {
      if (plan?.[side] && !frame.ended) axes.line(plan.first, plan[side].map((row) => row[channel]), COLOURS[player], PLAN);
    });

    outputs.forEach((output, i) => {
      const chart = this.outputs[i], lines = column(i), start = Math.max(first, 1);
      const reference = output.tracked ? script.reference.slice(start - 1, last).map((row) => row[i]) : [];
      const range = extent([...alive(lines), ...reference, ...(output.range ?? output.bounds)]);
      const axes = plot(chart, lines, range, (axes) => {
        for (const bound of output.bounds) axes.level(bound, BOUND);
        column(p + i).forEach((measured, player) => {
          axes.dots(first, measured.map((value, k) => (value === lines[player][k] ? null : value)), COLOURS[player]);
        });
        plans(axes, "outputs", i);
      });
      axes.within(() => axes.line(start, reference, INK, { width: 1, dashes: [4, 3] }));
      if (!chart.slider) return;
      chart.slider.disabled = frame.ended || unseen > setup.steps;
      if (chart.slider.disabled) return;
      axes.ring(unseen, script.reference[unseen - 1][i]);
      if (frame.isCurrent && !chart.slider.matches(":active")) chart.slider.value = script.reference[unseen - 1][i];
    });
    inputs.forEach((input, j) => {
      const lines = column(2 * p + j), [low, high] = input.range, least = 0.05 * (high - low);
      const range = extent([...lines.flat(), Math.max(low, input.initial - least), Math.min(high, input.initial + least)]);
      plot(this.inputs[j], lines, range, (axes) => {
        for (const limit of input.range) axes.level(limit, BOUND);
        plans(axes, "inputs", j);
      });
    });
    if (this.covariance) {
      const lines = histories.map(({ covariances }) => covariances.slice(earliest).map((trace) => (trace ? Math.log10(trace) : null)));
      plot(this.covariance, lines, extent(lines.flat()), null, earliest); // it grows slowly, so it has no close-up
    }
    const costs = column(2 * p + inputs.length);
    plot(this.cost, costs, extent([0, ...costs.flat()]));
  }
}
