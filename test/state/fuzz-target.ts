// An input to the replica is a layout as JSON, a whole state and patches, with a mark between them.
import { ProtocolError } from '../../protocol/errors.js';
import { Replica } from '../../protocol/state/replica.js';
import type { Target } from '../fuzz/targets.js';
import type { Step } from './cases.js';
import { VECTORS, bytesOf } from './vectors.js';

const MARK = '\xfe';

/** The first byte picks the layout, so that most mutations reach the bytes. An input may also bring its own. */
const LAYOUTS = VECTORS.map(({ steps }) => steps[0].layout);

export function stepsIn(input: Buffer): Step[] {
  const [head, ...bodies] = input.toString('latin1').split(MARK);
  let layout = LAYOUTS[(input[0] ?? 0) % LAYOUTS.length];
  try {
    if (head.length > 1) layout = JSON.parse(head) || layout;
  } catch {
    // The layout that the first byte has picked stays.
  }
  const hexOf = (body: string) => Buffer.from(body, 'latin1').toString('hex');
  return bodies.map((body, index) => ({
    layout: index === 0 ? layout : undefined,
    hex: hexOf(body),
    either: true,
  }));
}

export const replicaTarget: Target = {
  seeds: VECTORS.flatMap(({ schemas, steps }, index) => {
    const bodies = steps.map((step) => MARK + bytesOf(step).toString('latin1')).join('');
    const heads = schemas ? [String.fromCharCode(index), JSON.stringify(steps[0].layout)] : [];
    return heads.map((head) => Buffer.from(head + bodies, 'latin1'));
  }),

  run(input) {
    const replica = new Replica();
    replica.onEntry = () => undefined;
    const steps = stepsIn(input);
    try {
      for (const step of steps) {
        const bytes = bytesOf(step);
        if (step.layout) replica.applyWhole(step.layout, bytes, 0, bytes.length);
        else replica.applyPatch(bytes, 0, bytes.length);
      }
    } catch (error) {
      if (error instanceof ProtocolError) return false;
      throw error;
    }
    if (Object.getPrototypeOf(replica.state) !== Object.prototype)
      throw new Error('A prototype was replaced');
    return steps.length > 0;
  },
};
