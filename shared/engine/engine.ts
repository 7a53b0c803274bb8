import { availableParallelism, totalmem } from 'node:os';
import { join, sep } from 'node:path';
import type { DuckDBConnection, DuckDBInstance, DuckDBValue } from '@duckdb/node-api';
import { parseByteSize } from '../byte-size.js';
import { LakestepError, ReadError } from '../errors.js';
import { during, isProgressWatched } from '../progress.js';
import { type Column, type DataType, VOID } from '../schema/types.js';
import { engineError } from './engine-errors.js';
import { fromEngineType } from './engine-types.js';
import { newInstance } from './instances.js';
import { identifier, literal, literalList, typeSql } from './quote.js';
import type { Relation } from './relation.js';
import { Scratch } from './scratch.js';
import { SerialQueue } from './serial-queue.js';

export interface EngineSettings {
  /** Such as `512MB`. Work past it spills to the temp folder. */
  memory_limit?: string;
  threads?: number;
  /** The most that a read may fetch at once. By default, the free space of the temp folder. */
  temp_limit?: string;
}

/**
 * How many partitions are written in one pass: a year of days, unless their buffers could fill a small function.
 * Two such writes stay within Lambda's 1,024 descriptors.
 */
function openPartitions(memoryLimit: string): number {
  return parseByteSize(memoryLimit) < 1e9 ? 100 : 400;
}

/** The bytes of memory that this function, container or machine has. */
export function availableMemory(): number {
  const lambda = Number(process.env.AWS_LAMBDA_FUNCTION_MEMORY_SIZE) * 2 ** 20;
  return Math.min(lambda || Infinity, process.constrainedMemory() || Infinity, totalmem());
}

/** 60% of the memory; the rest is for Node and for buffers. */
function defaultMemoryLimit(): string {
  return `${Math.floor((availableMemory() * 0.6) / 2 ** 20)}MiB`;
}

/** Node does not exit while a query runs, so exiting stops them all. */
const connections = new Set<DuckDBConnection>();
process.prependOnceListener('exit', () => connections.forEach((connection) => connection.interrupt()));

/** DuckDB, confined to one scratch folder. It serves one stage and is then closed. */
export class Engine {
  private names = 0;
  private readonly queue = new SerialQueue();
  private closed = false;

  private constructor(
    private readonly instance: DuckDBInstance,
    private readonly connection: DuckDBConnection,
    readonly scratch: Scratch,
    readonly tempLimit: string | undefined,
  ) {
    connections.add(connection);
  }

  static async open({
    memory_limit = defaultMemoryLimit(),
    threads,
    temp_limit,
  }: EngineSettings = {}): Promise<Engine> {
    const scratch = new Scratch();
    try {
      const instance = await newInstance();
      const engine = new Engine(instance, await instance.connect(), scratch, temp_limit);
      await engine.run(`
        SET memory_limit = ${literal(memory_limit)};
        SET threads = ${literal(String(threads ?? availableParallelism()))};
        SET temp_directory = ${literal(join(scratch.folder, 'spill'))};
        SET GLOBAL TimeZone = 'UTC';
        SET GLOBAL Calendar = 'gregorian';
        SET partitioned_write_max_open_files = ${openPartitions(memory_limit)};
        SET enable_progress_bar_print = false;
        SET enable_progress_bar = ${isProgressWatched()};
        SET allowed_directories = ${literalList([scratch.folder + sep])};
        SET enable_external_access = false;
        SET lock_configuration = true`);
      return engine;
    } catch (error) {
      await scratch.remove();
      throw engineError(error, scratch);
    }
  }

  async run(sql: string): Promise<void> {
    await this.guarded(() => this.connection.run(sql));
  }

  /** All rows of a small result. */
  async rows(sql: string): Promise<DuckDBValue[][]> {
    return this.guarded(async () => (await this.connection.runAndReadAll(sql)).getRows());
  }

  /** All rows of a small result, as text. */
  async texts(sql: string): Promise<(string | null)[][]> {
    return (await this.rows(sql)).map(asTexts);
  }

  /**
   * A result of any size, a chunk of rows at a time. It is computed whole first, spilling if need be:
   * the binding ends a streamed query that fails half-way as if it had no more rows.
   */
  async *stream(sql: string): AsyncIterable<DuckDBValue[][]> {
    const table = this.uniqueName();
    const [[total] = []] = await this.rows(`CREATE TABLE ${table} AS ${sql}`);
    await this.scratch.assertUnchanged();
    const reader = await this.guarded(() => this.instance.connect());
    try {
      const result = await this.guarded(() => reader.stream(`FROM ${table}`));
      for (let left = Number(total); left > 0;) {
        const chunk = await result.fetchChunk();
        if (!chunk?.rowCount) throw new ReadError(`The engine stopped ${left} rows short of a result's end.`);
        left -= chunk.rowCount;
        yield chunk.getRows();
      }
    } finally {
      reader.closeSync();
      await this.run(`DROP TABLE ${table}`);
    }
  }

  async count(relation: Relation): Promise<number> {
    return relation.rows ?? Number((await this.rows(`SELECT count(*) FROM (${relation.sql})`))[0]?.[0]);
  }

  /** Runs `COPY … TO` a scratch path, and returns the statement's own rows. */
  async copy(sql: string, path: string, options: string): Promise<DuckDBValue[][]> {
    const fraction = (): number | undefined => {
      const { percentage } = this.connection.progress;
      return percentage > 0 ? percentage / 100 : undefined;
    };
    const rows = await during({ label: 'writing', fraction }, () =>
      this.rows(`COPY (${sql}) TO ${literal(path)} (${options})`),
    );
    await this.scratch.assertUnchanged();
    return rows;
  }

  /** Binds a SELECT without running it. */
  async relation(sql: string): Promise<Relation> {
    const statement = await this.guarded(() => this.connection.prepare(sql));
    const columns = Array.from({ length: statement.columnCount }, (_, at): Column => ({
      name: statement.columnName(at),
      type: fromEngineType(statement.columnType(at)),
    }));
    statement.destroySync();
    return { sql, columns: await this.markVoid(sql, columns) };
  }

  /** Makes a value available to SQL as `getvariable(name)`. It is bound, never part of any SQL text. */
  async setVariable(name: string, value: string | null, type: DataType): Promise<void> {
    const sql = `SET VARIABLE ${identifier(name)} = CAST($1::VARCHAR AS ${typeSql(type)})`;
    await this.guarded(() => this.connection.run(sql, [value]));
  }

  /** A quoted name that no table or view of this engine has. */
  uniqueName(): string {
    return identifier(`__lakestep_${this.names++}`);
  }

  /** A query may still be under way, as when one of several failed. Closing under it would crash the process. */
  async close(): Promise<void> {
    this.closed = true;
    // Again and again, since an interrupt does not reach a query that has yet to start.
    const interrupts = setInterval(() => this.connection.interrupt(), 20);
    await this.queue.take(async () => clearInterval(interrupts));
    connections.delete(this.connection);
    this.connection.closeSync();
    this.instance.closeSync();
    await this.scratch.remove();
  }

  /** A result reports an untyped NULL as INTEGER; only `typeof` inside a query tells them apart. */
  private async markVoid(sql: string, columns: Column[]): Promise<Column[]> {
    const doubtful = columns.filter((column) => column.type.kind === 'integer');
    if (doubtful.length === 0) return columns;
    const list = doubtful.map((column) => `typeof(probed.${identifier(column.name)})`).join(', ');
    const [types = []] = await this.texts(
      `SELECT ${list} FROM (SELECT 1) LEFT JOIN (SELECT * FROM (${sql}) LIMIT 0) probed ON true`,
    );
    const untyped = new Set(doubtful.filter((_, at) => types[at] === '"NULL"'));
    return columns.map((column) => (untyped.has(column) ? { ...column, type: VOID } : column));
  }

  private guarded<T>(work: () => Promise<T>): Promise<T> {
    return this.queue.take(async () => {
      if (this.closed) throw new LakestepError('The engine is closed.');
      try {
        return await work();
      } catch (error) {
        throw engineError(error, this.scratch);
      }
    });
  }
}

function asTexts(row: readonly DuckDBValue[]): (string | null)[] {
  return row.map((value) => (value === null ? null : String(value)));
}

/** Opens an engine for the length of `work`. */
export async function withEngine<T>(
  settings: EngineSettings,
  work: (engine: Engine) => Promise<T>,
): Promise<T> {
  const engine = await Engine.open(settings);
  try {
    return await during({ label: 'reading' }, () => work(engine));
  } finally {
    await engine.close();
  }
}
