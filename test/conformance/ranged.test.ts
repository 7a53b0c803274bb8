// Other writers' files, fetched in ranges however small they are, give the rows that they give whole.
import { readdirSync } from 'node:fs';
import { expect, it, vi } from 'vitest';
import { readSource } from '../../shared/connectors/read.js';
import { identifier, literal } from '../../shared/engine/quote.js';
import { rowJsonSql } from '../../shared/engine/render.js';
import { RangedFiles } from '../../shared/formats/parquet/ranged.js';
import { runtimeFor } from '../../shared/library/source.js';
import { withSession } from '../../shared/pipeline/run/runtime.js';
import { INTEGER_BITS, isTemporal } from '../../shared/schema/types.js';
import { corpus } from '../support/corpus.js';

const disk = vi.hoisted(() => ({ same: true }));
vi.mock('../../shared/formats/read/load.js', () => ({ RANGED_BYTES: 0 }));
vi.mock('../../shared/engine/temp-room.js', async (original) => ({
  ...(await original<object>()),
  isLinkable: async () => disk.same,
}));

/** Files that need the second decoder, or whose footers leave a doubt. */
const WHOLE = /lz4_compressed|data_index_bloom_encoding_stats|map_no_value/;
const COLUMNS = 2;
const tables = (folder: string) =>
  readdirSync(corpus(folder))
    .filter((name) => /dv|mapping|name-mode/.test(name))
    .map((name) => `${folder}/${name}/delta`);
const files = readdirSync(corpus('parquet')).filter((name) => name.endsWith('.parquet'));

it.each([...tables('delta'), ...tables('delta-no-expected'), ...files.map((name) => `parquet/${name}`)])(
  '%s',
  (name) =>
    withSession(runtimeFor({ log: () => undefined }), {}, async (session) => {
      const read = async (same: boolean, spec: object) => {
        disk.same = same;
        return (await readSource(session, { path: corpus(name), ...spec })).relation;
      };
      const texts = async ({ sql, columns }) =>
        session.engine.texts(`SELECT ${rowJsonSql(columns)} FROM (${sql}) ORDER BY 1`);
      const whole = await read(true, {});
      const narrow = vi.spyOn(RangedFiles.prototype, 'narrow').mockClear();
      for (const { name: column, type } of whole.columns.slice(-COLUMNS)) {
        const ordered =
          type.kind in INTEGER_BITS || isTemporal(type) || ['string', 'decimal'].includes(type.kind);
        const [[most] = []] = ordered
          ? await session.engine.texts(`SELECT max(${identifier(column)})::VARCHAR FROM (${whole.sql})`)
          : [];
        const spec = {
          columns: [column],
          partition_filter: most ? `${identifier(column)} >= ${literal(most)}` : undefined,
        };
        expect(await texts(await read(false, spec)), column).toEqual(await texts(await read(true, spec)));
      }
      const parts = narrow.mock.settledResults.flatMap(({ value }) => value);
      expect(parts.some(({ groups }) => groups)).toBe(!WHOLE.test(name));
    }),
);
