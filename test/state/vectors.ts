import { readFileSync } from 'node:fs';
import { readValue } from '../../protocol/values.js';
import type { Case, Step } from './cases.js';

/** A case with `schemas` also pins what the daemon writes for the seat `a`. `server` is what it has, where that differs. */
export interface Vector extends Case {
  schemas?: { state?: object; player?: object };
  views?: string[];
  steps: (Step & { server?: { state?: object; players?: object; keys?: string[] } })[];
}

export const VECTORS = readValue(
  readFileSync(new URL('../vectors/state-vectors.json', import.meta.url), 'utf8'),
) as Vector[];

export const bytesOf = ({ hex }: Step) => Buffer.from(hex.replaceAll(' ', ''), 'hex');
