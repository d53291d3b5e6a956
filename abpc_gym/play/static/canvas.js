// Drawing on a canvas: a sheet of the right size, and a pair of axes with lines on it.

export const COLOURS = ["#0072B2", "#D55E00", "#009E73"];
export const INK = "#263238";
const GRID = "#E6EAEC";
const MARGIN = { left: 46, right: 10, top: 5, bottom: 16 };
const NARROWEST_BAND = 3;
const FAR = 1e4; // pixels; a browser is slow to draw a line that ends much further off

/** Return a cleared pen that draws in CSS pixels, with the canvas's width and height. */
export function sheet(canvas) {
  const width = canvas.clientWidth, height = canvas.clientHeight, ratio = devicePixelRatio;
  if (canvas.width !== Math.round(width * ratio) || canvas.height !== Math.round(height * ratio)) {
    canvas.width = Math.round(width * ratio);
    canvas.height = Math.round(height * ratio);
  }
  const pen = canvas.getContext("2d");
  pen.setTransform(ratio, 0, 0, ratio, 0, 0);
  pen.clearRect(0, 0, width, height);
  return { pen, width, height };
}

export function format(value, digits = 4) {
  const rounded = Number(value.toPrecision(digits)), size = Math.abs(rounded);
  return (size >= 1e6 || (size > 0 && size < 1e-3) ? rounded.toExponential() : String(rounded)).replace("-", "−");
}

/** Return the least and the greatest of the numbers, with some room around them. Nulls are left out. */
export function extent(values) {
  let low = Infinity, high = -Infinity;
  for (const value of values) {
    if (value === null || value === undefined) continue;
    low = Math.min(low, value);
    high = Math.max(high, value);
  }
  if (low > high) return [0, 1];
  const room = Math.max(0.06 * (high - low), 1e-4 * Math.abs(high)) || 1;
  return [low - room, high + room];
}

/** Return about `count` round numbers within a range. */
function ticks([low, high], count) {
  const rough = (high - low) / count, power = 10 ** Math.floor(Math.log10(rough));
  const spacing = power * [1, 2, 5, 10].find((factor) => factor * power >= 0.75 * rough);
  const first = Math.ceil(low / spacing), length = Math.floor(high / spacing) - first + 1;
  return Array.from({ length: Number.isFinite(length) ? length : 0 }, (_, place) => (first + place) * spacing);
}

export class Axes {
  constructor(canvas, xRange, yRange) {
    const { pen, width, height } = sheet(canvas);
    Object.assign(this, { pen, xRange, yRange, right: width - MARGIN.right, bottom: height - MARGIN.bottom });
    pen.font = "10px system-ui, sans-serif";
    pen.textBaseline = "middle";
    for (const value of ticks(yRange, Math.max(2.5, height / 40))) {
      this.#mark(format(value, 6), "right", MARGIN.left - 4, this.y(value));
      pen.fillRect(MARGIN.left, Math.round(this.y(value)), this.right - MARGIN.left, 1);
    }
    for (const value of ticks(xRange, Math.max(2, width / 90))) {
      this.#mark(format(value), "center", this.x(value), height - 7);
      pen.fillRect(Math.round(this.x(value)), MARGIN.top, 1, this.bottom - MARGIN.top);
    }
  }

  #mark(text, align, x, y) {
    Object.assign(this.pen, { textAlign: align, fillStyle: INK });
    this.pen.fillText(text, x, y);
    this.pen.fillStyle = GRID;
  }

  x(value) {
    const [low, high] = this.xRange;
    return MARGIN.left + ((value - low) / (high - low)) * (this.right - MARGIN.left);
  }

  y(value) {
    const [low, high] = this.yRange;
    return Math.max(-FAR, Math.min(FAR, this.bottom - ((value - low) / (high - low)) * (this.bottom - MARGIN.top)));
  }

  /** Return the value at a height, in pixels from the canvas's top. */
  valueAt(pixels) {
    const [low, high] = this.yRange;
    return low + ((this.bottom - pixels) / (this.bottom - MARGIN.top)) * (high - low);
  }

  /** Call `draw`, and cut off whatever it puts outside the axes. */
  within(draw) {
    this.pen.save();
    this.pen.beginPath();
    this.pen.rect(MARGIN.left, MARGIN.top, this.right - MARGIN.left, this.bottom - MARGIN.top);
    this.pen.clip();
    draw();
    this.pen.restore();
  }

  /** Draw the values of the steps first, first + 1, …, with a gap at each null. */
  line(first, values, colour, { width = 1.5, dashes = [], opacity = 1 } = {}) {
    const pen = Object.assign(this.pen, { strokeStyle: colour, lineWidth: width, globalAlpha: opacity });
    pen.lineJoin = "bevel";
    pen.setLineDash(dashes);
    pen.beginPath();
    values.forEach((value, place) => {
      if (value !== null) pen[values[place - 1] === null ? "moveTo" : "lineTo"](this.x(first + place), this.y(value));
    });
    pen.stroke();
    pen.globalAlpha = 1;
  }

  level(value, colour) {
    const pen = Object.assign(this.pen, { strokeStyle: colour, lineWidth: 1 });
    pen.setLineDash([2, 3]);
    pen.beginPath();
    pen.moveTo(MARGIN.left, this.y(value));
    pen.lineTo(this.right, this.y(value));
    pen.stroke();
  }

  dots(first, values, colour) {
    Object.assign(this.pen, { fillStyle: colour, globalAlpha: 0.5 });
    values.forEach((value, place) => {
      if (value !== null) this.pen.fillRect(this.x(first + place) - 1, this.y(value) - 1, 2, 2);
    });
    this.pen.globalAlpha = 1;
  }

  ring(step, value) {
    const pen = Object.assign(this.pen, { strokeStyle: INK, fillStyle: "#fff", lineWidth: 2 });
    pen.setLineDash([]);
    pen.beginPath();
    pen.arc(this.x(step), this.y(value), 5, 0, 2 * Math.PI);
    pen.fill();
    pen.stroke();
  }

  /** Shade the steps from `first` to `last`. */
  band(first, last, colour) {
    const pen = Object.assign(this.pen, { fillStyle: colour, globalAlpha: 0.1 });
    pen.fillRect(this.x(first), MARGIN.top, Math.max(this.x(last) - this.x(first), NARROWEST_BAND), this.bottom - MARGIN.top);
    pen.globalAlpha = 1;
  }
}
