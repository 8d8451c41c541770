// Numbers and terms as an operator reads them.

const DATES_FROM = 1e8;
const DATES_TO = 1e11;

export const term = (name) => name.replaceAll("_", " ");

export const isDate = (time) => time > DATES_FROM && time < DATES_TO;

export const date = (unixTime) => `${new Date(unixTime * 1000).toISOString().slice(0, 19).replace("T", " ")} UTC`;

export function moment(time) {
  if (time === null) return "–";
  return isDate(time) ? date(time) : `${Number(time.toPrecision(10))} s`;
}

// Without its day, if that is the day of `now`.
export function briefMoment(time, now) {
  if (!isDate(time)) return moment(time);
  return date(time).slice(isDate(now) && date(now).startsWith(date(time).slice(0, 10)) ? 11 : 0, 19);
}

// A date with no zone is UTC, like every date on the page. As a span's end, it takes in its whole day or minute.
export function timeFrom(text, isEnd = false) {
  const [, day, time, seconds] = text.trim().match(/^(\d{4}-\d\d-\d\d)(?:[ T](\d\d:\d\d(:\d\d)?))?(?: ?UTC|Z)?$/) ?? [];
  const rest = isEnd ? (seconds ? 1 : time ? 60 : 86400) - 0.001 : 0;
  const value = day ? Date.parse(`${day}T${time ?? "00:00"}Z`) / 1000 + rest : Number(text.replace(/s\s*$/, "").trim() || NaN);
  if (!Number.isFinite(value)) throw new Error(`"${text}" is neither seconds nor a date like 2031-04-09 14:30`);
  return value;
}

export const figure = (value, digits = 4) => String(Number(value.toPrecision(digits)));

// An estimate of nothing comes out as 4e-8 A.
export const reading = (value, unit, digits) =>
  typeof value === "number" ? `${figure(unit ? Number(value.toFixed(6)) : value, digits)} ${unit}` : "–";

export const count = (number, noun) => `${number} ${noun}${number === 1 ? "" : "s"}`;

export function duration(seconds) {
  if (seconds < 1) return `${figure(seconds, 2)} s`;
  if (seconds < 120) return `${Math.round(seconds)} s`;
  return seconds < 7200 ? `${Math.round(seconds / 60)} min` : `${Math.round(seconds / 3600)} h`;
}
