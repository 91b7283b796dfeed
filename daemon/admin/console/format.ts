import type { Absent } from '../../runtime/survey.js';

const MAX_NAMES = 10;

const compact = new Intl.NumberFormat('en', { notation: 'compact', maximumSignificantDigits: 3 });
const short = new Intl.NumberFormat('en', { maximumSignificantDigits: 3 });

export const whole = (count: number) => count.toLocaleString('en');
export const amount = (value: number) => compact.format(Math.round(value * 10) / 10);
export const percent = (share: number) => `${Math.round(share * 100)}%`;

export function duration(ms: number | undefined): string {
  if (ms === undefined) return '–';
  return ms < 1000 ? `${short.format(Math.round(ms * 100) / 100)} ms` : `${short.format(ms / 1000)} s`;
}

export function size(bytes: number): string {
  const power = [3, 2, 1].find((each) => bytes >= 1000 ** each) ?? 0;
  return `${short.format(Math.round(bytes) / 1000 ** power)} ${['B', 'kB', 'MB', 'GB'][power]}`;
}

function names(ids: string[]): string {
  const more = ids.length > MAX_NAMES ? ` and ${ids.length - MAX_NAMES} more` : '';
  return ids.slice(0, MAX_NAMES).join(', ') + more;
}

/** Says which nodes are missing from what is shown. It is empty if none is. */
export function absentNote({ silent, older }: Absent): string {
  return [
    silent.length > 0 ? `No answer from ${names(silent)}.` : '',
    older ? `Left out for running an older release: ${names(older)}.` : '',
  ]
    .join(' ')
    .trim();
}
