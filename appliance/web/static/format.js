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

/** A tie goes to the even digit, as in the report. @param {number} value @param {number} digits */
function rounded(value, digits) {
  const tie = value.toFixed(digits + 25).match(/^(.*[02468]\.?)50{24}$/);
  return Number(tie ? tie[1] : value.toFixed(digits));
}

/** @param {number} count @param {string} noun */
export const counted = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;

/** @param {Maybe<number>} value */
export function number(value, digits = 0, unit = "") {
  if (value == null || !Number.isFinite(value)) return DASH;
  const text = (rounded(value, digits) || 0).toFixed(digits).replace("-", "−");
  return unit ? `${text} ${unit}` : text;
}

/** @param {Maybe<number>} value @param {number} digits @param {string} [unit] */
export const signed = (value, digits, unit) =>
  ((value ?? 0) > 0 ? "+" : "") + number(value, digits, unit);

/** As in the report: below an hour, half minutes are kept. @param {Maybe<number>} value */
export function minutes(value) {
  if (value == null) return DASH;
  if (value > 0 && value < 1) return number(60 * value, 0, "s");
  if (value < 60) return `${rounded(value, 1)} min`;
  const whole = Math.round(value);
  return `${Math.floor(whole / 60)} h ${two(whole % 60)} min`;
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

/** @param {Pick<Night, "localAt" | "duration_s">} night */
export const hoursOf = ({ localAt, duration_s }) =>
  localAt(0) !== null && `${moment(localAt, 0)} to ${moment(localAt, duration_s)}`;

/**
 * The time into a night at which `moment` reads as typed. Where the clock read so twice, the one
 * that is nearer to `nearS`.
 * @param {LocalClock} localAt
 * @param {number} durationS
 * @param {string} typed
 */
export function timeOf(localAt, durationS, typed, nearS = 0) {
  const parts = typed.trim().match(/^(\d\d?)[:.]([0-5]\d)(?:[:.]([0-5]\d))?\s*(?:([ap])m)?$/i);
  if (!parts) throw new Error("Write the time as hours and minutes, such as 23:05 or 23:05:30.");
  const hour = parts[4] ? (Number(parts[1]) % 12) + (/p/i.test(parts[4]) ? 12 : 0) : parts[1];
  const wantedS = 3600 * Number(hour) + 60 * Number(parts[2]) + Number(parts[3] ?? 0);
  const found = [];
  for (let timeS = 0; timeS <= durationS; timeS++) {
    const localS = localAt(timeS);
    const lateS = Math.floor(localS === null ? timeS : localS % 86400) - wantedS;
    // The minute in which the night began stands for its start, and a clock may skip a second.
    if (lateS >= 0 && lateS < (timeS || parts[3] ? 2 : 60) && found.at(-1) !== timeS - 1)
      found.push(timeS);
  }
  if (!found.length) {
    const [from, to] = [0, durationS].map((timeS) => moment(localAt, timeS, true));
    throw new Error(`That is not within the night, which ran from ${from} to ${to}.`);
  }
  return found.sort((a, b) => Math.abs(a - nearS) - Math.abs(b - nearS))[0];
}

/** @param {Maybe<number>} bytes */
export function size(bytes) {
  if (bytes == null) return DASH;
  return bytes < 1e9 ? number(bytes / 1e6, 0, "MB") : number(bytes / 1e9, 1, "GB");
}
