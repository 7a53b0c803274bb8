import fc from 'fast-check';
import { LakestepError } from '../../shared/errors.js';

/** Seeded copies of some bytes, each damaged in a few places: a byte changed, a stretch dropped or repeated. */
export function mutations(bytes: Uint8Array, count: number, seed = 1): Buffer[] {
  const edit = fc.record({
    kind: fc.constantFrom('set', 'set', 'set', 'flip', 'flip', 'drop', 'repeat'),
    // Half of the edits go near the end, where most formats keep their metadata.
    at: fc.oneof(
      fc.nat(bytes.length - 1),
      fc.nat(Math.min(300, bytes.length - 1)).map((back) => bytes.length - 1 - back),
    ),
    value: fc.oneof(fc.nat(255), fc.constantFrom(0, 127, 255)),
  });
  return fc
    .sample(fc.array(edit, { minLength: 1, maxLength: 3 }), { seed, numRuns: count, unbiased: true })
    .map((edits) =>
      edits.reduce((all, { kind, at, value }) => {
        if (kind === 'set' || kind === 'flip')
          all[at] = kind === 'set' ? value : all[at] ^ (1 << (value & 7));
        else
          return Buffer.concat([
            all.subarray(0, at + (kind === 'drop' ? 0 : value)),
            all.subarray(kind === 'drop' ? at + value : at),
          ]);
        return all;
      }, Buffer.from(bytes)),
    );
}

/** How many of the inputs `parse` refuses. Any error but one of ours, raised on purpose, is passed on. */
export async function refusals<T>(inputs: T[], parse: (input: T) => unknown): Promise<number> {
  let refused = 0;
  for (const [at, input] of inputs.entries()) {
    try {
      await parse(input);
    } catch (error) {
      if (!(error instanceof LakestepError) || error.code === 'INTERNAL')
        throw new Error(`Mutation ${at} crashed the parser.`, { cause: error });
      refused++;
    }
  }
  return refused;
}
