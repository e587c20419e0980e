// A canvas that keeps itself sharp, and the pieces that every chart is made of.

import { h } from "./dom.js";
import { number } from "./format.js";

/** @param {Maybe<number>} value @returns {value is number} */
const isKnown = (value) => Number.isFinite(value);

export class Plot {
  #draw;
  #isDue = false;

  /**
   * `draw(pen)` is called on the frame after `redraw()`, and when the size changes.
   * @param {string} label
   * @param {number} height
   * @param {(pen: Pen) => unknown} draw
   */
  constructor(label, height, draw) {
    this.element = h("canvas", { role: "img", "aria-label": label });
    this.#draw = draw;
    this.height = height;
    new ResizeObserver(() => this.#paint()).observe(this.element);
  }

  /** @param {number} pixels */
  set height(pixels) {
    this.element.style.height = `${Math.round(pixels)}px`;
  }

  redraw() {
    if (this.#isDue) return;
    this.#isDue = true;
    requestAnimationFrame(() => {
      this.#isDue = false;
      this.#paint();
    });
  }

  #paint() {
    const canvas = this.element;
    const [width, height, scale] = [canvas.clientWidth, canvas.clientHeight, devicePixelRatio];
    if (!width) return;
    const pixels = { width: Math.round(width * scale), height: Math.round(height * scale) };
    if (canvas.width !== pixels.width || canvas.height !== pixels.height)
      Object.assign(canvas, pixels);
    const context = canvas.getContext("2d");
    if (!context) return;
    context.setTransform(scale, 0, 0, scale, 0, 0);
    context.clearRect(0, 0, width + 1, height + 1);
    this.#draw(new Pen(context, width, height, getComputedStyle(canvas)));
  }
}

/** Draws in CSS pixels, with colors named as in the style sheet. */
export class Pen {
  #style;
  /** @type {Map<string, string>} */
  #colors = new Map();

  /**
   * @param {CanvasRenderingContext2D} context
   * @param {number} width
   * @param {number} height
   * @param {CSSStyleDeclaration} style
   */
  constructor(context, width, height, style) {
    this.context = context;
    this.width = width;
    this.height = height;
    this.#style = style;
    this.family = style.fontFamily;
    context.textBaseline = "middle";
    context.lineJoin = "round";
  }

  /** @param {string} name */
  color(name) {
    if (!this.#colors.has(name)) this.#colors.set(name, this.#style.getPropertyValue(`--${name}`));
    return this.#colors.get(name) || name;
  }

  /**
   * Gives the text's width. `backed` clears what lies behind it.
   * @param {string} text
   * @param {number} x
   * @param {number} y
   * @param {{ color?: string, align?: CanvasTextAlign, bold?: boolean, backed?: boolean }} options
   */
  text(text, x, y, { color = "muted", align = "left", bold = false, backed = false } = {}) {
    const { context } = this;
    context.font = `${bold ? 600 : 400} 11px ${this.family}`;
    context.textAlign = align;
    const { width } = context.measureText(text);
    if (backed)
      this.rect(x - (align === "right" ? width : 0) - 2, y - 7, width + 4, 14, "card", 0.85);
    context.fillStyle = this.color(color);
    context.fillText(text, x, y);
    return width;
  }

  /**
   * @param {number} x
   * @param {number} y
   * @param {number} width
   * @param {number} height
   * @param {string} color
   */
  rect(x, y, width, height, color, alpha = 1) {
    Object.assign(this.context, { fillStyle: this.color(color), globalAlpha: alpha });
    this.context.fillRect(x, y, width, height);
    this.context.globalAlpha = 1;
  }

  /** @param {number} left @param {number} right @param {number} y */
  across(left, right, y, color = "line", alpha = 1) {
    this.rect(left, Math.round(y), right - left, 1, color, alpha);
  }

  /** @param {number} x @param {number} top @param {number} bottom */
  down(x, top, bottom, color = "line", alpha = 1) {
    this.rect(Math.round(x), top, 1, bottom - top, color, alpha);
  }

  /** @param {number} x @param {number} y @param {number} radius @param {string} color */
  dot(x, y, radius, color) {
    this.context.fillStyle = this.color(color);
    this.context.beginPath();
    this.context.arc(x, y, radius, 0, 2 * Math.PI);
    this.context.fill();
  }

  /**
   * A line through `values`, broken wherever one is not known.
   * @param {Series} values
   * @param {Scale} xAt
   * @param {Scale} yOf
   * @param {string} color
   */
  line(values, xAt, yOf, color, width = 1.4) {
    const { context } = this;
    let isDown = false;
    context.beginPath();
    values.forEach((value, index) => {
      if (isKnown(value)) context[isDown ? "lineTo" : "moveTo"](xAt(index), yOf(value));
      isDown = Number.isFinite(value);
    });
    Object.assign(context, { strokeStyle: this.color(color), lineWidth: width });
    context.stroke();
  }

  /**
   * @param {number} x
   * @param {number} y
   * @param {number} width
   * @param {number} height
   * @param {() => void} draw
   */
  clipped(x, y, width, height, draw) {
    this.context.save();
    this.context.beginPath();
    this.context.rect(x, y, width, height);
    this.context.clip();
    draw();
    this.context.restore();
  }

  /**
   * Draws round ticks from `low` to `high`, and gives the height of a value.
   * @param {Area} area
   * @param {number} low
   * @param {number} high
   */
  scale({ left, right, top, bottom }, low, high, ticks = 3) {
    const step = roundStep((high - low) / ticks);
    // The scale grows to the next tick if that is near, or if it would show fewer than two.
    const reach = Math.floor(high / step) > Math.ceil(low / step) ? 0.4 : 0.99;
    const [first, last] = [Math.ceil(low / step - reach), Math.floor(high / step + reach)];
    const [from, to] = [Math.min(low, first * step), Math.max(high, last * step)];
    /** @param {number} value */
    const yOf = (value) => bottom - ((value - from) / (to - from)) * (bottom - top);
    for (let tick = first; tick <= last; tick++) {
      const digits = Math.max(0, -Math.floor(Math.log10(step)));
      this.across(left, right, yOf(tick * step), "line", 0.7);
      this.text(number(tick * step, digits), left - 7, yOf(tick * step), { align: "right" });
    }
    return yOf;
  }
}

/** @param {number} least */
export function roundStep(least) {
  const decade = 10 ** Math.floor(Math.log10(least));
  return (
    [1, 2, 5, 10].map((factor) => factor * decade).find((step) => step >= least * 0.999) ?? NaN
  );
}

/**
 * The span of the known values, at least `least` wide, with a share cut from either end.
 * @param {Series} values
 * @param {number} least
 * @returns {[low: number, high: number]}
 */
export function span(values, least, cut = 0) {
  const sorted = Float64Array.from(values.filter(isKnown)).sort();
  const skipped = Math.floor(cut * sorted.length);
  const [low, high] = [sorted[skipped] ?? 0, sorted.at(-1 - skipped) ?? 0];
  const margin = Math.max(0, least - (high - low)) / 2;
  return [low - margin, high + margin];
}

/** @param {Series} values */
export function mean(values) {
  const known = values.filter(isKnown);
  return known.length ? known.reduce((sum, value) => sum + value) / known.length : null;
}

/**
 * The RGBA of 256 levels along a ramp of colors, given as "#rrggbb #rrggbb …".
 * @param {string} ramp
 */
export function heatLevels(ramp) {
  const anchors = ramp
    .trim()
    .split(" ")
    .map((color) => [1, 3, 5].map((at) => Number.parseInt(color.slice(at, at + 2), 16)));
  return Array.from({ length: 256 }, (_, level) => {
    const place = (level / 256) * (anchors.length - 1);
    const [below, above] = anchors.slice(Math.floor(place));
    return [...below.map((value, part) => value + (above[part] - value) * (place % 1)), 255];
  });
}

/** @type {number[][] | undefined} */
let heat;

/**
 * A picture of `shareAt(x, y)` from 0 to 1, clear where that is NaN.
 * @param {number} width
 * @param {number} height
 * @param {(x: number, y: number) => number} shareAt
 */
export function heatImage(width, height, shareAt) {
  heat ??= heatLevels(getComputedStyle(document.documentElement).getPropertyValue("--ramp"));
  const image = new ImageData(width, height);
  for (let y = 0; y < height; y++) {
    for (let x = 0; x < width; x++) {
      const color = heat[Math.round(255 * Math.min(1, Math.max(0, shareAt(x, y))))];
      if (color) image.data.set(color, 4 * (y * width + x));
    }
  }
  const canvas = h("canvas", { width, height });
  canvas.getContext("2d")?.putImageData(image, 0, 0);
  return canvas;
}

/**
 * A color bar between its two labels, ending at `right`.
 * @param {Pen} pen
 * @param {number} right
 * @param {number} y
 * @param {string} low
 * @param {string} high
 */
export function heatKey(pen, right, y, low, high) {
  const barRight = right - pen.text(high, right, y, { align: "right" }) - 5;
  pen.context.drawImage(
    heatImage(48, 1, (x) => x / 47),
    barRight - 48,
    y - 3,
    48,
    6,
  );
  pen.text(low, barRight - 53, y, { align: "right" });
}
