import iconv from 'iconv-lite';
import { ConfigurationError, DataValidationError } from '../../errors.js';

/** A stream step that encodes text, and fails on a character that the encoding does not have. */
export function encodeExactly(encoding: string): (chunks: AsyncIterable<string>) => AsyncIterable<Buffer> {
  const known: boolean = iconv.encodingExists(encoding);
  if (!known) throw new ConfigurationError(`Option "encoding": "${encoding}" is unknown.`);
  const survives = (text: string): boolean => iconv.decode(iconv.encode(text, encoding), encoding) === text;
  return async function* (chunks) {
    const encoder = iconv.getEncoder(encoding);
    for await (const chunk of chunks) {
      const lost = survives(chunk) ? undefined : [...chunk].find((character) => !survives(character));
      if (lost)
        throw new DataValidationError(`"${lost}" cannot be written in ${encoding}. Write UTF-8 instead.`);
      yield encoder.write(chunk);
    }
    yield encoder.end() ?? Buffer.alloc(0);
  };
}
