import type { ByteString, Frame } from '../encoding/frames.js';
import type { Link } from '../transport/link.js';

/** Adds batches of frames to links. A channel's members hold the same frames, and share one joined text. */
export class FrameJoiner {
  #frames: readonly Frame[] = [];
  /** The kind of link that `#text` is framed for. */
  #framing = '';
  #text: ByteString | undefined;

  addTo(link: Link, frames: readonly Frame[]): void {
    if (frames.length > 0 && link.framing === this.#framing && this.#isLast(frames)) {
      link.addFramed((this.#text ??= this.#join(link)));
      return;
    }
    for (const frame of frames) link.add(frame);
    this.#frames = frames;
    this.#framing = link.framing;
    this.#text = undefined;
  }

  #isLast(frames: readonly Frame[]): boolean {
    const last = this.#frames;
    if (frames.length !== last.length) return false;
    for (let index = 0; index < frames.length; index++)
      if (frames[index] !== last[index] || typeof last[index] !== 'string') return false;
    return true;
  }

  #join(link: Link): ByteString {
    return this.#frames.map((frame) => link.prefixFor(frame.length) + (frame as ByteString)).join('');
  }
}
