import { compileShape } from '../../daemon/rooms/state/shape.js';
import { StateTracker } from '../../daemon/rooms/state/tracker.js';
import { Schemas } from '../../daemon/schema/schemas.js';
import { Replica } from '../../protocol/state/replica.js';

const plainSchemas = new Schemas();

export const shapeOf = ({ views = {}, ...given }, schemas = plainSchemas) =>
  compileShape({ ...given, views: new Map(Object.entries(views)) as never }, schemas, 'The room');

/** A tracker, and the replica of the seat `a`, which has the whole state. */
export function follow(
  given,
  state,
  players = {},
  { maxBytes = 1 << 20, schemas = plainSchemas, keys = [] } = {},
) {
  const shape = shapeOf(given, schemas);
  const tracker = new StateTracker(shape, maxBytes);
  const replica = new Replica();
  const viewer = tracker.viewer('a', () => keys);
  tracker.update(state, players, new Set());
  const whole = Buffer.from(viewer.whole(), 'latin1');
  replica.applyWhole(shape.layout, whole, 0, whole.length);
  /** Sends what has changed, and returns the patch's length. */
  function sync(): number {
    tracker.update(state, players, new Set());
    const patch = Buffer.from(viewer.patch(), 'latin1');
    replica.applyPatch(patch, 0, patch.length);
    return patch.length;
  }
  return { shape, tracker, viewer, replica, seen: replica.state as never, sync };
}
