// Archives for the unit tier, written from the formats' specifications. The interop tier has those of other programs.
import { crc32, deflateRawSync } from 'node:zlib';

type Content = string | Uint8Array;
type Entry = Content | { content?: Content; flags?: number; method?: number; mode?: number; type?: string };

const entriesOf = (members: Record<string, Entry> | [string, Entry][]) =>
  (Array.isArray(members) ? members : Object.entries(members)).map(([name, entry]) => {
    const { content = '', ...rest } =
      typeof entry === 'string' || entry instanceof Uint8Array ? { content: entry } : entry;
    return { name: Buffer.from(name), content: Buffer.from(content), ...rest };
  });

/** Little-endian numbers, each given as its size and its value. */
const numbers = (...fields: [number, number][]) =>
  Buffer.concat(
    fields.map(([size, value]) => Buffer.from(Array.from({ length: size }, (_, at) => value >>> (8 * at)))),
  );

export function zip(members: Parameters<typeof entriesOf>[0]): Buffer {
  const [local, central]: Buffer[][] = [[], []];
  let offset = 0;
  for (const { name, content, flags = 0, method = 8, mode = 0o100644 } of entriesOf(members)) {
    const data = method === 8 ? deflateRawSync(content) : content;
    const shared = numbers(
      [2, 20],
      [2, flags],
      [2, method],
      [4, 0],
      [4, crc32(content)],
      [4, data.length],
      [4, content.length],
      [2, name.length],
      [2, 0],
    );
    central.push(
      numbers([4, 0x02014b50], [2, 0x31e]),
      shared,
      Buffer.alloc(6),
      numbers([4, mode << 16], [4, offset]),
      name,
    );
    local.push(numbers([4, 0x04034b50]), shared, name, data);
    offset += 30 + name.length + data.length;
  }
  const [directory, count] = [Buffer.concat(central), central.length / 5];
  const end = numbers(
    [4, 0x06054b50],
    [4, 0],
    [2, count],
    [2, count],
    [4, directory.length],
    [4, offset],
    [2, 0],
  );
  return Buffer.concat([...local, directory, end]);
}

export function tar(members: Parameters<typeof entriesOf>[0]): Buffer {
  const blocks = entriesOf(members).flatMap(({ name, content, type = '0' }) => {
    const header = Buffer.alloc(512);
    name.copy(header);
    header.write(content.length.toString(8).padStart(11, '0'), 124);
    header.write(`        ${type}`, 148);
    header.write('ustar\x0000', 257);
    header.write(
      `${header
        .reduce((sum, byte) => sum + byte)
        .toString(8)
        .padStart(6, '0')}\0`,
      148,
    );
    return [header, content, Buffer.alloc(-content.length & 511)];
  });
  return Buffer.concat([...blocks, Buffer.alloc(1024)]);
}

/** `id,name⏎1,ann⏎2,bob⏎`, as the programs of these names compress it. */
export const COMPRESSED = {
  zst: Buffer.from('KLUv/QRYoQAAaWQsbmFtZQoxLGFubgoyLGJvYgqokfZh', 'base64'),
  bz2: Buffer.from('QlpoOTFBWSZTWam/c0QAAAdZAAAQAAQwADYjoAAigeIyEDQNBNA0dBTjghHXgu5IpwoSFTfuaIA=', 'base64'),
  xz: Buffer.from(
    '/Td6WFoAAATm1rRGAgAhARYAAAB0L+WjAQATaWQsbmFtZQoxLGFubgoyLGJvYgoAFe5+VjsNt7AAASwU+AptAx+2830BAAAAAARZWg==',
    'base64',
  ),
  sha256: Buffer.from(
    '/Td6WFoAAArh+wyhAgAhARYAAAB0L+WjAQATaWQsbmFtZQoxLGFubgoyLGJvYgoAKJmrzd0V26WEWfVWsAD3TehxteVp5MFwz4AXz/4I+2IAAUQUV+tJrhibS5oBAAAAAApZWg==',
    'base64',
  ),
  long: Buffer.from('KLUv/QSgoQAAaWQsbmFtZQoxLGFubgoyLGJvYgqokfZh', 'base64'),
};
