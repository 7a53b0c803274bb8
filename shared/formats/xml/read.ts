import type { Relation } from '../../engine/relation.js';
import { parseOptions } from '../../options.js';
import type { FormatRead, SourceFile } from '../format.js';
import { readHead } from '../gzip.js';
import { malformed } from '../malformed.js';
import { asUtf8, requireUtf8File } from '../text/encoding.js';
import { LARGE_RECORD_CHARS } from '../records/record-limits.js';
import type { Fields } from '../records/record-value.js';
import { type RecordSource, recordsRelation } from '../records/records.js';
import { SMALLER_ROWS, detectRowTag, visitRows } from './elements.js';
import { xmlReadOptions } from './format.js';
import { Layout } from './layout.js';

const MOST_WARNINGS = 5;

/** A declaration that can be read as ASCII is not in the UTF-16 that it may claim; UTF-8 is checked, not trusted. */
async function declaredEncoding({ path }: SourceFile): Promise<string | undefined> {
  const head = (await readHead(path, 256)).toString('latin1');
  return /^\s*<\?xml[^>]*encoding\s*=\s*["'](?!utf-?(?:8|16))([\w.:-]+)/i.exec(head)?.[1];
}

export async function read(request: FormatRead): Promise<Relation | undefined> {
  const options = parseOptions(xmlReadOptions, request.options, 'xml');
  /** By tag, the first place with markup in its text. */
  const mixed = new Map<string | undefined, string>();
  let place = { file: '', line: 0 };
  const layout = new Layout(options.valueTag, ({ tag }) => {
    if (!mixed.has(tag) && mixed.size < MOST_WARNINGS) mixed.set(tag, `${place.file} line ${place.line}`);
  });
  layout.declare({ kind: 'struct', fields: request.schema ?? request.hints ?? [] });
  const files: { file: SourceFile; index: number; rowTag: string }[] = [];
  for (const [index, source] of request.files.entries()) {
    const file = await asUtf8(source, options.encoding ?? (await declaredEncoding(source)), request);
    await requireUtf8File(file);
    const rowTag = options.rowTag ?? (await detectRowTag(file));
    if (rowTag === undefined) continue;
    files.push({ file, index, rowTag });
    if (!request.schema) await visitRows(file, rowTag, options, (row) => layout.observe(row));
  }
  const source: RecordSource = async (visit) => {
    for (const { file, index, rowTag } of files)
      await visitRows(file, rowTag, options, (row, line, size) => {
        const large = size < LARGE_RECORD_CHARS ? undefined : { advice: SMALLER_ROWS };
        const position = { file: file.uri, index, line, large };
        place = position;
        let fields: Fields;
        try {
          fields = layout.fields(row);
        } catch (error) {
          throw error instanceof RangeError ? malformed(file.uri, line, error.message) : error;
        }
        visit(fields, position);
      });
  };
  const relation = await recordsRelation(source, { ...request, spellings: options });
  for (const [tag, first] of mixed)
    request.log.warn(
      `${first}: <${tag}> has elements within its text, so its field "${options.valueTag}" holds all of it in order, with the tags. Declare that field in "schema", or the whole element as STRING.`,
    );
  return relation;
}
