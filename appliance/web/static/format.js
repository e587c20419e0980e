// Numbers, times and stages in words. What is not known is a dash.

export const EPOCH_S = 30;
export const DASH = "–";
/** @type {Record<string, { short: string, long: string }>} */
export const STAGES = {
  W: { short: "Wake", long: "Awake" },
  R: { short: "REM", long: "REM sleep" },
  N1: { short: "N1", long: "Dozing" },
  N2: { short: "N2", long: "Light sleep" },
  N3: { short: "N3", long: "Deep sleep" },
  N4: { short: "N4", long: "Deepest sleep" },
};

/** @param {number} value */
const two = (value) => String(Math.floor(value)).padStart(2, "0");

/** @param {Maybe<string>} stage */
export const stageName = (stage) => STAGES[stage ?? ""]?.short ?? "Unscored";
/** @param {string} text */
export const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);
/** @param {string} text */
export const sentence = (text) => capital(text) + (/[.?!]$/.test(text) ? "" : ".");

/** @param {Maybe<number>} value */
export function number(value, digits = 0, unit = "") {
  if (value == null || !Number.isFinite(value)) return DASH;
  const text = (Number(value.toFixed(digits)) || 0).toFixed(digits).replace("-", "−");
  return unit ? `${text} ${unit}` : text;
}

/** @param {Maybe<number>} value @param {number} digits @param {string} [unit] */
export const signed = (value, digits, unit) =>
  ((value ?? 0) > 0 ? "+" : "") + number(value, digits, unit);

/** @param {Maybe<number>} value */
export function minutes(value) {
  if (value == null) return DASH;
  const whole = Math.round(value);
  return whole < 60 ? `${whole} min` : `${Math.floor(whole / 60)} h ${two(whole % 60)} min`;
}

/** @param {number} timeS */
export function elapsed(timeS, withSeconds = true) {
  const text = `${Math.floor(timeS / 3600)}:${two((timeS / 60) % 60)}`;
  return withSeconds ? `${text}:${two(timeS % 60)}` : text;
}

/**
 * The bedroom's clock as seconds since 1970, whichever time zone this browser is in.
 * @param {Maybe<string>} iso
 */
export const localSeconds = (iso) =>
  iso ? Date.parse(iso.replace(/[+-]\d\d:\d\d$/, "Z")) / 1000 : null;

/** @param {number} localS */
export function clock(localS, withSeconds = false) {
  return new Date(localS * 1000).toISOString().slice(11, withSeconds ? 19 : 16);
}

/** @param {number} localS @param {Intl.DateTimeFormatOptions} parts */
export function day(localS, parts = { weekday: "short", month: "short", day: "numeric" }) {
  return new Date(localS * 1000).toLocaleDateString("en-US", { ...parts, timeZone: "UTC" });
}

/**
 * The local time of a moment, or the time since the start where the box had no clock.
 * @param {LocalClock} localAt
 * @param {number} timeS
 */
export function moment(localAt, timeS, withSeconds = false) {
  const localS = localAt(timeS);
  return localS == null ? elapsed(timeS, withSeconds) : clock(localS, withSeconds);
}

/** @param {Maybe<number>} bytes */
export function size(bytes) {
  if (bytes == null) return DASH;
  return bytes < 1e9 ? number(bytes / 1e6, 0, "MB") : number(bytes / 1e9, 1, "GB");
}
