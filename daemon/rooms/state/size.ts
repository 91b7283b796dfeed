const NUMBER_BYTES = 8;

/** About how many bytes the values hold. It stops counting past `max`, and counts an object in two places once. */
export function sizeOf(roots: unknown[], max: number): number {
  const seen = new Set<object>();
  const waiting: object[] = [];
  let size = 0;
  /** Returns whether there is room for more. */
  function count(value: unknown): boolean {
    size += typeof value === 'string' ? value.length + 1 : typeof value === 'number' ? NUMBER_BYTES : 1;
    if (typeof value === 'object' && value !== null && !seen.has(value)) {
      seen.add(value);
      waiting.push(value);
    }
    return size <= max;
  }
  roots.forEach(count);
  for (let value = waiting.pop(); value && size <= max; value = waiting.pop()) {
    if (ArrayBuffer.isView(value) || value instanceof ArrayBuffer) size += value.byteLength;
    else if (value instanceof Map) {
      for (const [key, item] of value) if (!count(key) || !count(item)) break;
    } else if (Array.isArray(value) || value instanceof Set) {
      for (const item of value) if (!count(item)) break;
    } else {
      const holder = value as Record<string, unknown>;
      Object.keys(holder).every((key) => count(key) && count(holder[key]));
    }
  }
  return size;
}
