/** A writer gives up when it has come this far. What lies beyond has room for one more name and value. */
export const LIMIT = 60 * 1024;

/** Where a frame is put together. Each function that writes here returns where it ended, or -1 to give up. */
export const scratch = Buffer.allocUnsafeSlow(LIMIT + 4 * 1024);
export const scratchView = new DataView(scratch.buffer, scratch.byteOffset, scratch.length);
