import { Unheld } from '../../engine/columnar/unheld.js';
import { BLANK } from '../../engine/columnar/vector.js';
import type { Relation } from '../../engine/relation.js';
import { counted } from '../../message-text.js';
import { DecodedFile } from '../binary/decoded-file.js';
import { type Decoded, type OpenFile, readEach } from '../binary/typed-files.js';
import type { FormatRead } from '../format.js';
import { neededColumns } from '../read/merge-files.js';
import { type ColumnReader, columnReader } from './columns.js';
import { OrcFile } from './file.js';
import { matchingStripes } from './skip-stripes.js';
import { type OrcColumn, columnTree } from './types.js';
import { FinerThanMicroseconds, type Stripe } from './values.js';

const BATCH_ROWS = 16_384;

/** Reads the column at `at` of `out` until it has a value that cannot be held. */
function heldReader(stripe: Stripe, column: OrcColumn, out: DecodedFile, at: number): ColumnReader {
  const read = out.isHeld(at) ? columnReader(stripe, column) : undefined;
  return (length, outer) => {
    try {
      return read && out.isHeld(at) ? read(length, outer) : BLANK;
    } catch (error) {
      if (!(error instanceof Unheld)) throw error;
      out.refuse(at, error.message);
      return BLANK;
    }
  };
}

async function decode(
  request: FormatRead,
  source: OpenFile,
  nanoseconds = new Set<number>(),
): Promise<Decoded | undefined> {
  const { engine, log } = request;
  const file = await OrcFile.open(source);
  const { footer } = file;
  const all = footer.messages(3);
  if (all.reduce((sum, stripe) => sum + stripe.number(5), 0) !== footer.number(6))
    throw new RangeError('its stripes do not add up to its row count');
  const fromSpark = footer.messages(5).some((item) => item.texts(1)[0] === 'org.apache.spark.version');
  const root = columnTree(footer.messages(4), { fromSpark, nanoseconds });
  const names =
    root.kind === 'struct' && root.type.kind === 'struct'
      ? root.type.fields.map(({ name }) => name)
      : undefined;
  if (names?.length === 0 && all.length === 0) return undefined;
  const columns = neededColumns(
    names
      ? root.children.map((child, at) => ({ ...child, name: names[at] ?? '' }))
      : [{ ...root, name: 'value' }],
    request,
  );

  // With a declared schema, the filter speaks of other types than the statistics do.
  const stripes = await matchingStripes(
    engine,
    file,
    columns.filter(({ unheld }) => !unheld),
    request.schema ? undefined : request.filter,
  );
  log.debug(`${source.uri}: reading ${stripes.length} of ${counted(all.length, 'stripe')}.`);
  const out = new DecodedFile(engine, source.uri, columns);
  try {
    for (const information of stripes) {
      const stripe = file.stripe(information);
      const readers = columns.map((column, at) => heldReader(stripe, column, out, at));
      const [read = () => BLANK] = names ? [columnReader(stripe, root, readers)] : readers;
      for (let left = information.number(5); left > 0; left -= BATCH_ROWS) {
        const rows = Math.min(left, BATCH_ROWS);
        const vector = read(rows);
        out.append(names ? vector.children : [vector], rows);
      }
    }
  } catch (error) {
    if (!(error instanceof FinerThanMicroseconds)) throw error;
    await engine.scratch.discard(out.path);
    return decode(request, source, nanoseconds.add(error.column));
  }
  return { ...out.finish(), names };
}

export function read(request: FormatRead): Promise<Relation | undefined> {
  return readEach(request, 'ORC', (file) => decode(request, file));
}
