// The head from above, with a sign for each sensor: its shape says as much as its color.

import { iconPath, svg } from "./dom.js";

const [WIDTH, X, Y, RADIUS] = [400, 200, 186, 158];
const BODY_PER_ROW = 5;

/**
 * @param {Sensor} sensor
 * @param {string} name
 * @param {number} x
 * @param {number} y
 * @param {number} size
 */
function spot({ kind, tone, label, word }, name, x, y, size) {
  const shape =
    kind === "light"
      ? svg("rect", {
          class: "spot",
          x: -size * 1.25,
          y: -size,
          width: 2.5 * size,
          height: 2 * size,
          rx: 6,
        })
      : svg("circle", { class: "spot", r: size });
  const sign = svg("path", {
    class: "sign",
    d: iconPath(tone),
    transform: `scale(${size / 18}) translate(-12 -12)`,
  });
  const words = [svg("title", null, `${label}: ${word}`), svg("text", { y: size + 14 }, name)];
  return svg("g", { class: tone, transform: `translate(${x} ${y})` }, shape, sign, words);
}

function outline() {
  /** @param {number} side */
  const ear = (side) =>
    svg("ellipse", { class: "skin", cx: X + side * (RADIUS + 3), cy: Y, rx: 13, ry: 32 });
  const top = Y - RADIUS;
  return [
    ear(-1),
    ear(1),
    svg("path", {
      class: "skin",
      d: `M${X - 20} ${top + 4}Q${X} ${top - 42} ${X + 20} ${top + 4}`,
    }),
    svg("circle", { class: "skin", cx: X, cy: Y, r: RADIUS }),
    svg("circle", { class: "guide", cx: X, cy: Y, r: 0.8 * RADIUS }),
    svg("path", {
      class: "guide",
      d: `M${X} ${top}v${2 * RADIUS}M${X - RADIUS} ${Y}h${2 * RADIUS}`,
    }),
    svg("text", { class: "side", x: 34, y: 50 }, "Left"),
    svg("text", { class: "side", x: WIDTH - 34, y: 50 }, "Right"),
  ];
}

/**
 * Sensors that have no place on the scalp stand in rows below it.
 * @param {Sensor[]} sensors
 * @param {Api.Place[]} places
 */
export function headDiagram(sensors, places) {
  const placeOf = new Map(places.map((place) => [place.label, place]));
  const scalp = sensors.flatMap((sensor) => {
    const place = placeOf.get(sensor.label);
    return place ? [{ ...sensor, ...place }] : [];
  });
  const body = sensors.filter(({ label }) => !placeOf.has(label));
  const size = scalp.length > 10 ? 12 : 16;
  const onScalp = scalp.map((sensor) => {
    const { name, xy } = sensor;
    // The probe sits on the brow, in front of any electrode of the same name.
    const reach = sensor.kind === "light" ? 1.2 * RADIUS : RADIUS;
    const isShared =
      sensor.kind === "light" &&
      scalp.some((other) => other.kind !== "light" && other.name === name);
    return spot(sensor, isShared ? "" : name, X + xy[0] * reach, Y - xy[1] * reach, size);
  });
  const below = body.map((sensor, index) => {
    const row = Math.floor(index / BODY_PER_ROW);
    const inRow = Math.min(BODY_PER_ROW, body.length - row * BODY_PER_ROW);
    const x = X + ((index % BODY_PER_ROW) - (inRow - 1) / 2) * 80;
    const name = { eog: "Eyes", emg: "Muscle", ecg: "Heart", breath: "Breathing" }[sensor.kind];
    return spot(sensor, name ?? sensor.label.slice(0, 10), x, Y + RADIUS + 36 + 60 * row, 16);
  });
  const height = Y + RADIUS + 12 + 60 * Math.ceil(body.length / BODY_PER_ROW);
  const attributes = { class: "head", viewBox: `0 0 ${WIDTH} ${height}`, role: "img" };
  return svg(
    "svg",
    { ...attributes, "aria-label": "The sensors on the head" },
    outline(),
    onScalp,
    below,
  );
}
