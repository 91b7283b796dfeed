import { MAX_BODY_BYTES, PackageReader, ROOM } from '../../../protocol/packages.js';
import { WHOLE_STATE } from '../../../protocol/rooms.js';
import { nodePlatform } from '../../../sdk-ts/node-platform.js';
import type { Platform, SocketEvents } from '../../../sdk-ts/platform.js';

/** Counts what the daemon sends to the clients that are made with `platform`. */
export class Traffic {
  bytes = 0;
  patches = 0;
  wholeStates = 0;
  readonly platform: Platform = {
    ...nodePlatform,
    prepare: (endpoints, options) => {
      const open = nodePlatform.prepare(endpoints, options);
      return (endpoint, events) => open(endpoint, this.#watch(events));
    },
  };
  readonly #isMeasuring: () => boolean;

  constructor(isMeasuring: () => boolean) {
    this.#isMeasuring = isMeasuring;
  }

  #watch(events: SocketEvents): SocketEvents {
    const onPackage = (type: number, bytes: Uint8Array, start: number) => {
      if (type === ROOM && this.#isMeasuring())
        this[bytes[start]! & WHOLE_STATE ? 'wholeStates' : 'patches']++;
      return true;
    };
    const sink = { maxBodyBytes: MAX_BODY_BYTES, limitName: 'the protocol', onPackage };
    const reader = new PackageReader(sink, nodePlatform.allocate);
    return {
      onOpen: () => events.onOpen(),
      onProgress: () => events.onProgress(),
      onClose: (failure) => events.onClose(failure),
      onData: (bytes) => {
        if (this.#isMeasuring()) this.bytes += bytes.length;
        try {
          reader.push(bytes);
        } catch {
          // The client reads the same bytes next, and reports what is wrong with them.
        }
        events.onData(bytes);
      },
    };
  }
}
