import { keys } from '../../options.js';
import type { FileFormat } from '../format.js';

function ipc(
  name: string,
  extensions: FileFormat['extensions'],
  layout: 'file' | 'stream',
  signature: string,
): FileFormat {
  return {
    name,
    extensions,
    sniff: (head) => head.toString('latin1', 0, signature.length) === signature,
    readOptions: keys({}),
    writeOptions: keys({}),
    typed: true,
    async load() {
      const [{ read }, { write }] = [await import('./read.js'), await import('./write.js')];
      return { read, write: (relation, path, { engine }) => write(engine, relation, path, layout) };
    },
  };
}

/** Either reads both layouts; they differ in which they write. */
export const arrow = ipc('arrow', ['arrow', 'feather', 'ipc'], 'file', 'ARROW1\0\0');
export const arrows = ipc('arrows', ['arrows'], 'stream', '\xff\xff\xff\xff');
