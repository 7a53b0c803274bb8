import { messageOf, ReadError, UnsupportedFormatError } from '../../../errors.js';
import { mapFields } from '../../../schema/fields.js';
import { parseSparkSchema } from '../../../schema/spark-json.js';
import type { Column } from '../../../schema/types.js';
import { markUntyped, untypedAsVoid } from '../../../schema/untyped.js';

export function parseSchemaString(schemaString: string): Column[] {
  try {
    return parseSparkSchema(schemaString, 'Delta');
  } catch (cause) {
    if (cause instanceof UnsupportedFormatError) throw cause;
    throw new ReadError(`The table's schema is damaged: ${messageOf(cause)}`, {
      code: 'DELTA_LOG_CORRUPT',
      cause,
    });
  }
}

/** Removes the metadata that belongs to one table, such as column ids, so that another can take the columns. Comments stay. */
export function detached(columns: readonly Column[]): Column[] {
  return mapFields(columns, ({ metadata, ...field }) =>
    metadata?.comment === undefined ? field : { ...field, metadata: { comment: metadata.comment } },
  );
}

/** The data's columns as a table first gets them. */
export function newColumns(columns: readonly Column[]): Column[] {
  return markUntyped(detached(untypedAsVoid(columns)));
}
