// The signals of all players over time: a chart for each output and each input, and one of the cost so far.

import { Axes, COLOURS, INK, extent, format } from "./canvas.js";
import { element, slider, withUnit } from "./elements.js";

const WINDOW = 250; // the steps in view while an episode runs; at its end they all are
const BOUND = "#B3261E";
const CONDITIONS = { push: "#8E24AA", load: "#8E24AA", noise: "#546E7A", delay: "#8D6E00", fault: BOUND };
const PLAN = { width: 3, opacity: 0.3 };

function describe({ kind, size, coefficient }) {
  if (kind === "fault") return coefficient ? `${coefficient} × ${format(size)}` : "fault";
  return kind === "push" ? kind : `${kind} ${format(size)}`;
}

export class Charts {
  constructor(holder, opening, send) {
    const add = (title) => {
      const header = element("header", {}, element("span", {}, title));
      const canvas = element("canvas", { role: "img", ariaLabel: title });
      holder.append(element("div", { className: "chart" }, header, canvas));
      return { header, canvas };
    };
    holder.replaceChildren();
    this.opening = opening;
    this.outputs = opening.outputs.map((output) => add(`Output ${withUnit(output)}${output.tracked ? "" : ", not tracked"}`));
    this.inputs = opening.inputs.map((input) => add(`Input ${withUnit(input)}`));
    this.cost = add("Cost so far");
    holder.classList.toggle("many", holder.children.length > 3);
    opening.outputs.forEach(({ range }, output) => {
      if (range) this.#allowDragging(this.outputs[output], range, (level) => send({ do: "aim", output, level }));
    });
  }

  #allowDragging(chart, range, aim) {
    chart.slider = slider(range, range[0]);
    chart.slider.oninput = () => aim(chart.slider.valueAsNumber);
    chart.header.append(element("label", {}, "Set point ", chart.slider));
    chart.canvas.classList.add("draggable");
    chart.canvas.onpointerdown = (event) => {
      chart.canvas.setPointerCapture(event.pointerId);
      chart.dragged = true;
      aim(chart.axes.valueAt(event.offsetY));
    };
    chart.canvas.onpointermove = (event) => chart.dragged && aim(chart.axes.valueAt(event.offsetY));
    chart.canvas.onlostpointercapture = () => (chart.dragged = false);
  }

  /** `histories` has each player's rows: the true outputs, the measured outputs, the inputs and the cost so far. */
  draw(frame, script, histories) {
    const { setup, preview, outputs, inputs } = this.opening, p = outputs.length, unseen = frame.k + preview + 1;
    const last = frame.ended ? frame.k : Math.min(setup.steps, Math.max(WINDOW, unseen + 10));
    const first = frame.ended ? 0 : Math.max(0, last - WINDOW);
    const visible = histories.map((rows) => rows.slice(first));
    const column = (place) => visible.map((rows) => rows.map((row) => row[place]));
    const alive = (lines) => lines.flatMap((line, player) => line.filter((_, k) => visible[player][k].at(-1) !== null));

    const plot = (chart, lines, range, under) => {
      // The scale stays still under the pointer, or the set point would run away from it.
      const axes = (chart.axes = new Axes(chart.canvas, [first, last], chart.dragged ? chart.axes.yRange : range));
      axes.within(() => {
        for (const each of script.conditions) {
          const line = Object.keys(CONDITIONS).indexOf(each.kind), caption = chart === this.outputs[0] && describe(each);
          axes.band(each.start - 1, each.stop ?? setup.steps, CONDITIONS[each.kind], caption, line);
        }
        under?.(axes);
        lines.forEach((line, player) => axes.line(first, line, COLOURS[player]));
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
      if (document.activeElement !== chart.slider) chart.slider.value = script.reference[unseen - 1][i];
    });
    inputs.forEach((input, j) => {
      const lines = column(2 * p + j), [low, high] = input.range, least = 0.05 * (high - low);
      const range = extent([...lines.flat(), Math.max(low, input.initial - least), Math.min(high, input.initial + least)]);
      plot(this.inputs[j], lines, range, (axes) => {
        for (const limit of input.range) axes.level(limit, BOUND);
        plans(axes, "inputs", j);
      });
    });
    const costs = column(2 * p + inputs.length);
    plot(this.cost, costs, extent([0, ...costs.flat()]));
  }
}
