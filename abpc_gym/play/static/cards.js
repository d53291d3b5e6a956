// Each player's card: its cost, the picture of its plant, and what it believes or, for the user, the controls.

import { Axes, COLOURS, INK, extent, format, sheet } from "./canvas.js";
import { element, fillSelect, fromTemplate, setText, slider, withUnit } from "./elements.js";

const SKETCH_SIZE = 100, FONT_SIZE = 3.3; // as in abpc_gym/envs/drawing/sketch.py, whose origin is at the lower left

function drawPicture(canvas, { shapes, labels }) {
  const { pen, ...room } = sheet(canvas), width = Math.min(room.width, room.height), unit = width / SKETCH_SIZE;
  pen.translate((room.width - width) / 2, (room.height - width) / 2);
  pen.lineJoin = "round";
  for (const [points, closed, fill, edge, lineWidth, dashed] of shapes) {
    pen.beginPath();
    for (let i = 0; i < points.length; i += 2) pen.lineTo(unit * points[i], width - unit * points[i + 1]);
    if (closed) pen.closePath();
    if (fill) Object.assign(pen, { fillStyle: fill }).fill();
    pen.setLineDash(dashed ? [4, 3] : []);
    if (edge) Object.assign(pen, { strokeStyle: edge, lineWidth: unit * lineWidth }).stroke();
  }
  Object.assign(pen, { font: `${unit * FONT_SIZE}px system-ui, sans-serif`, textBaseline: "middle" });
  for (const [x, y, text, colour, align] of labels) {
    Object.assign(pen, { fillStyle: colour, textAlign: ["left", "center", "right"][2 * align] });
    pen.fillText(text, unit * x, width - unit * y);
  }
}

/** The scale follows the truth. A model may stretch it to three times that, and a wilder one leaves the chart. */
function drawResponse(canvas, player, output, colour) {
  const [truth, believed] = [player.true, player.believed].map((rows) => [0, ...rows.map((row) => row[output])]);
  const [low, high] = extent(truth), span = high - low;
  const shown = believed.map((value) => value && Math.max(low - span, Math.min(high + span, value)));
  const axes = new Axes(canvas, [0, truth.length - 1], extent([...truth, ...shown]));
  axes.within(() => {
    axes.line(0, believed, colour, { width: 3 });
    axes.line(0, truth, INK, { width: 1.2, dashes: [4, 3] });
  });
}

function addControls(holder, inputs, send) {
  const values = inputs.map((input) => input.initial);
  inputs.forEach((input, channel) => {
    const shown = element("span"), control = slider(input.range, input.initial);
    const show = () => (shown.textContent = `${withUnit(input)}: ${format(values[channel], 3)}`);
    control.oninput = () => {
      values[channel] = control.valueAsNumber;
      show();
      send({ do: "steer", inputs: values });
    };
    show();
    holder.append(element("label", {}, shown, control));
  });
  holder.append(element("p", { className: "hint" }, "Press Run, and then drag a slider or use the arrow keys on it."));
}

function describe(card, { cost, failure, status, believed, learns, shapes, hint }) {
  const part = (selector) => card.querySelector(selector);
  setText(part(".cost"), failure ? "stopped" : cost === null ? "diverged" : `cost ${format(cost, 6)}`);
  setText(part(".failure"), failure || hint || "");
  part(".failure").hidden = !(failure || hint);
  part(".picture").hidden = !shapes.length || Boolean(failure);
  part(".belief").hidden = !believed;
  part(".status").hidden = !status;
  if (status) {
    Object.assign(part(".status"), { title: status.reason }).dataset.mode = status.mode;
    setText(part(".status b"), status.mode);
    setText(part(".status span"), status.reason);
  }
  part(".no-belief").hidden = !learns || Boolean(believed);
}

export class Cards {
  constructor(holder, opening, send) {
    this.output = 0;
    this.cards = opening.players.map((name, place) => {
      const card = fromTemplate("card-template"), isUser = place === 2;
      card.style.setProperty("--colour", COLOURS[place]);
      card.querySelector(".name").textContent = name;
      card.querySelector(".hand").hidden = !isUser;
      if (isUser) addControls(card.querySelector(".hand"), opening.inputs, send);
      return card;
    });
    holder.replaceChildren(...this.cards);
    this.#link(holder, "[data-input]", opening.inputs, (input) => send({ do: "probe", input }));
    this.#link(holder, "[data-output]", opening.outputs, (output) => {
      this.output = output;
      this.draw(this.frame);
    });
  }

  /** Make the same menu on every card show one choice of a channel. */
  #link(holder, selector, channels, choose) {
    const selects = holder.querySelectorAll(selector);
    for (const select of selects) {
      fillSelect(select, channels.map((channel, place) => [place, channel.name]));
      select.onchange = () => {
        for (const other of selects) other.value = select.value;
        choose(Number(select.value));
      };
    }
  }

  draw(frame) {
    this.frame = frame;
    frame.players.forEach((player, place) => describe(this.cards[place], player));
    frame.players.forEach((player, place) => {
      const card = this.cards[place];
      drawPicture(card.querySelector(".picture canvas"), player);
      if (player.believed) drawResponse(card.querySelector(".belief canvas"), player, this.output, COLOURS[place]);
    });
  }
}
