import { PackageReader } from '../../protocol/packages.js';

/** What a reader makes of these chunks. */
export function readPackages(chunks: Uint8Array[], maxBodyBytes = Infinity) {
  const packages: { type: number; bodyHex: string }[] = [];
  const onPackage = (type: number, bytes: Uint8Array, start: number, end: number) =>
    packages.push({ type, bodyHex: Buffer.from(bytes.subarray(start, end)).toString('hex') }) > 0;
  const reader = new PackageReader(
    { maxBodyBytes, limitName: 'the limit', onPackage },
    (size) => new Uint8Array(size),
  );
  for (const chunk of chunks) reader.push(chunk);
  return { packages, buffered: reader.buffered };
}
