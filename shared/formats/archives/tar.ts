import { createReadStream } from 'node:fs';
import { Readable } from 'node:stream';
import { createTarDecoder } from 'modern-tar';
import { type Member, UnreadableMember } from './member.js';

/** The regular files of a tar. It must end in its two empty blocks, since nothing else shows a cut between members. */
export async function* tarMembers(path: string): AsyncIterable<Member> {
  const source = createReadStream(path, { highWaterMark: 1 << 20 });
  try {
    const entries = Readable.toWeb(source).pipeThrough(createTarDecoder({ strict: true }));
    for await (const { header, body } of entries) {
      let isTaken = false;
      if (header.type === 'file')
        yield {
          name: header.name,
          async content(write) {
            if (Object.keys(header.pax ?? {}).some((key) => key.startsWith('GNU.sparse.')))
              throw new UnreadableMember('is stored as a sparse file. Make the archive without --sparse');
            isTaken = true;
            for await (const piece of body) write(piece);
          },
        };
      if (!isTaken) await body.cancel();
    }
  } finally {
    source.destroy();
  }
}
