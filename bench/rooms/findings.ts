import { table } from '../report/tables.js';

export interface Method {
  /** How many turns each contender takes. */
  repeat: number;
  /** The length of a turn of a whole server. A turn of a codec is a tenth as long. */
  seconds: number;
  /** How many rooms a whole server runs. */
  rooms: number;
}

export interface Finding {
  what: string;
  ours: number;
  /** Colyseus's figure, or our own at the smaller size. */
  beside?: number;
  /** The median of the rounds' ratios, and their range. */
  ratio?: { value: number; min: number; max: number };
  /** The most that the ratio may be, or without a ratio, our figure. */
  target?: number;
}

export const median = (values: number[]) => values.toSorted((a, b) => a - b)[values.length >> 1]!;

/** The samples pair up by their index, which is their round. */
export function compare(what: string, ours: number[], beside: number[], target?: number): Finding {
  const ratios = ours.map((value, round) => value / beside[round]!);
  const ratio = { value: median(ratios), min: Math.min(...ratios), max: Math.max(...ratios) };
  return { what, ours: median(ours), beside: median(beside), ratio, target };
}

/** Every other round goes backwards, so that a steady drift favours nobody. */
export async function inTurns<Sample>(repeat: number, turns: (() => Promise<Sample>)[]): Promise<Sample[][]> {
  const samples = turns.map((): Sample[] => []);
  for (let round = 0; round < repeat; round++)
    for (const index of round % 2 === 0 ? turns.keys() : [...turns.keys()].reverse())
      samples[index]!.push(await turns[index]!());
  return samples;
}

const digits = (value: number) =>
  value >= 100 ? Math.round(value).toLocaleString('en') : value.toFixed(value >= 10 ? 1 : 2);

export function findingsTable(findings: Finding[]): string {
  const rows = findings.map(({ what, ours, beside, ratio, target }) => [
    what,
    digits(ours),
    beside === undefined ? '' : digits(beside),
    ratio ? `${digits(ratio.value)} (${digits(ratio.min)} to ${digits(ratio.max)})` : '',
    target === undefined
      ? ''
      : `${target.toLocaleString('en')} ${(ratio?.value ?? ours) <= target ? 'met' : 'missed'}`,
  ]);
  return table(['', 'pomelod', 'Beside', 'Ratio', 'Target'], rows);
}
