export const UTC_REMEDY =
  'Give openDatabase() the option utc: true, or utc: false to keep times as they are. See "Times" in docs/guides/sql.md';

/** Writes an offset from UTC, given in minutes, like `UTC+08:00`. */
export function zoneName(minutes: number): string {
  const twoDigits = (value: number) => String(Math.floor(value)).padStart(2, '0');
  const size = Math.abs(minutes);
  return `UTC${minutes < 0 ? '-' : '+'}${twoDigits(size / 60)}:${twoDigits(size % 60)}`;
}

/** Returns now and half a year from now. Two zones may agree in winter and differ in summer. */
export function bothSeasons(): Date[] {
  const now = Math.floor(Date.now() / 1000) * 1000;
  return [new Date(now), new Date(now + 182 * 24 * 3600 * 1000)];
}

/** SQLite compares times as text, so a Date must be written exactly as `current_timestamp` writes that moment. */
export const asSqliteTime = (date: Date) =>
  date
    .toISOString()
    .replace('T', ' ')
    .replace(/(\.000)?Z$/, '');
