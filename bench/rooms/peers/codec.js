// Colyseus's side of the benchmark of the codec. It is a CodecRoom, as ../contenders.ts describes one.
import { Decoder, Encoder, StateView, schema, t } from '@colyseus/schema';
import { UNIT_RANGE } from '../game.ts';

Encoder.BUFFER_SIZE = 2 ** 21;
const KEPT_BYTES = 2 ** 24;

const place = () => t.quantized({ min: 0, max: UNIT_RANGE });
const counts = { hp: t.uint8(), score: t.uint16(), team: t.uint8() };
const Unit = schema(
  { x: place(), y: place(), angle: t.angle({ bits: 8 }), ...counts, alive: t.boolean(), name: t.string() },
  'Unit',
);
const OpenState = schema({ units: t.map(Unit) }, 'OpenState');
const ViewedState = schema({ units: t.map(Unit).view() }, 'ViewedState');

const kept = new Uint8Array(KEPT_BYTES);

export class ColyseusRoom {
  #state;
  #encoder;
  #decoder;
  #views;
  /** Where each patch ends in `kept`. */
  #ends = [0];

  constructor(hasViews) {
    const State = hasViews ? ViewedState : OpenState;
    this.#state = new State();
    this.#encoder = new Encoder(this.#state);
    this.#decoder = new Decoder(new State());
  }

  add(key, values) {
    const unit = new Unit(values);
    this.#state.units.set(key, unit);
    return unit;
  }

  open(views) {
    const encoder = this.#encoder;
    encoder.encode();
    encoder.discardChanges();
    this.#views = views?.map((keys) =>
      keys.reduce((view, key) => view.add(this.#state.units.get(key)) && view, new StateView()),
    );
    const iterator = { offset: 0 };
    const shared = encoder.encodeAll(iterator);
    this.#decoder.decode(views ? encoder.encodeAllView(this.#views[0], iterator.offset, iterator) : shared);
  }

  slide(view, gone, come) {
    this.#views[view].remove(this.#state.units.get(gone));
    this.#views[view].add(this.#state.units.get(come));
  }

  encode() {
    const encoder = this.#encoder;
    const iterator = { offset: 0 };
    const shared = encoder.encode(iterator);
    const sharedEnd = iterator.offset;
    const patch = this.#views ? encoder.encodeView(this.#views[0], sharedEnd, iterator) : shared;
    kept.set(patch, this.#ends.at(-1));
    this.#ends.push(this.#ends.at(-1) + patch.length);
    for (let index = 1; index < this.#views?.length; index++)
      encoder.encodeView(this.#views[index], sharedEnd, iterator);
    encoder.discardChanges();
    return patch.length;
  }

  prepareDecoding() {
    const ends = this.#ends;
    const patches = ends.slice(1).map((end, index) => kept.slice(ends[index], end));
    this.#ends = [0];
    return () => patches.forEach((bytes) => this.#decoder.decode(bytes));
  }

  seen() {
    return this.#decoder.state.units.toJSON();
  }
}
