import {
  BatchCreatePartitionCommand,
  BatchDeletePartitionCommand,
  CreateDatabaseCommand,
  CreateTableCommand,
  GetTableCommand,
  GlueClient as Client,
  GlueServiceException,
  type Partition as GluePartition,
  type PartitionError,
  type Table,
  type TableInput,
  UpdateTableCommand,
  paginateGetPartitions,
} from '@aws-sdk/client-glue';
import { quietAwsSdk } from '../aws-sdk.js';
import { LakestepError, UnsupportedFormatError, messageOf } from '../errors.js';
import { partitionValuesOf } from '../formats/hive.js';
import { chunks } from '../grouping.js';
import type { CatalogClient, CatalogEntry, TableDescription } from './catalog.js';
import type { GlueTable } from './glue-config.js';
import { entryOf, hasColumns, tableInput } from './glue-table.js';

const CREATE_BATCH = 100;
const DELETE_BATCH = 25;
const ATTEMPTS = 5;
const NULL_VALUE = '__HIVE_DEFAULT_PARTITION__';
/** Another writer registered the table at the same moment. */
const RACES = ['AlreadyExistsException', 'ConcurrentModificationException'];
const TRANSIENT = /Throttling|Timeout|InternalService|ConcurrentModification/;

function isNamed(error: unknown, ...names: string[]): boolean {
  return error instanceof Error && names.includes(error.name);
}

/** Batch calls succeed as a whole and list the items that failed. */
function raiseItemErrors({ Errors = [] }: { Errors?: PartitionError[] }, harmless: string): void {
  const failed = Errors.find(({ ErrorDetail }) => ErrorDetail?.ErrorCode !== harmless);
  if (!failed) return;
  const { ErrorCode = 'Error', ErrorMessage } = failed.ErrorDetail ?? {};
  throw Object.assign(new Error(`partition ${failed.PartitionValues?.join('/')}: ${ErrorMessage}`), {
    name: ErrorCode,
  });
}

export class GlueClient implements CatalogClient {
  readonly name: string;
  private readonly client: Client;
  private readonly database: { CatalogId?: string; DatabaseName: string };

  constructor(private readonly config: GlueTable) {
    const { env } = process;
    quietAwsSdk();
    this.name = `Glue table ${config.database}.${config.table}`;
    this.database = { CatalogId: config.catalog_id, DatabaseName: config.database };
    this.client = new Client({
      region: config.region ?? env.AWS_REGION ?? env.AWS_DEFAULT_REGION,
      endpoint: config.endpoint,
      maxAttempts: ATTEMPTS,
      requestHandler: { connectionTimeout: 10_000, socketTimeout: 30_000 },
    });
  }

  async lookUp(): Promise<CatalogEntry | undefined> {
    const table = await this.guarded('read', () => this.table());
    return table && entryOf(table);
  }

  /** Files are read by folder, so a partition that Glue keeps elsewhere would be missed, or get the wrong values. */
  async checkReadable({ location, format }: CatalogEntry): Promise<void> {
    if (format !== 'parquet') return;
    for (const { Values = [], StorageDescriptor } of await this.guarded('read', () => this.partitions())) {
      const folder = `${StorageDescriptor?.Location?.replace(/^s3[an]:/, 's3:').replace(/\/+$/, '')}/`;
      const named = [...partitionValuesOf(folder.slice(location.length + 1)).values()].map(
        (value) => value ?? NULL_VALUE,
      );
      if (folder.startsWith(`${location}/`) && JSON.stringify(named) === JSON.stringify(Values)) continue;
      throw new UnsupportedFormatError(
        `${this.name} keeps partition ${Values.join('/')} at ${folder}, not in a key=value folder under ${location}. Read its folders by path.`,
      );
    }
  }

  async register(table: TableDescription): Promise<void> {
    await this.guarded('update', async () => {
      for (let attempt = 1; ; attempt++) {
        try {
          const input = await this.putTable(table);
          return input.PartitionKeys?.length ? await this.putPartitions(table, input) : undefined;
        } catch (error) {
          if (!isNamed(error, ...RACES) || attempt === ATTEMPTS) throw error;
        }
      }
    });
  }

  private async table(): Promise<Table | undefined> {
    try {
      return (await this.client.send(new GetTableCommand({ ...this.database, Name: this.config.table })))
        .Table;
    } catch (error) {
      if (isNamed(error, 'EntityNotFoundException')) return undefined;
      throw error;
    }
  }

  private async partitions(): Promise<GluePartition[]> {
    const all: GluePartition[] = [];
    const request = { ...this.database, TableName: this.config.table, ExcludeColumnSchema: true };
    for await (const page of paginateGetPartitions({ client: this.client }, request))
      all.push(...(page.Partitions ?? []));
    return all;
  }

  private async putTable(table: TableDescription): Promise<TableInput> {
    const existing = await this.table();
    const TableInput = tableInput(this.config.table, table, existing);
    const request = { ...this.database, TableInput };
    if (existing) {
      const update = new UpdateTableCommand({ ...request, VersionId: existing.VersionId, SkipArchive: true });
      if (!hasColumns(existing, TableInput)) await this.client.send(update);
      return TableInput;
    }
    try {
      await this.client.send(new CreateTableCommand(request));
    } catch (error) {
      if (!isNamed(error, 'EntityNotFoundException')) throw error;
      const { CatalogId, DatabaseName: Name } = this.database;
      await this.client.send(new CreateDatabaseCommand({ CatalogId, DatabaseInput: { Name } }));
      await this.client.send(new CreateTableCommand(request));
    }
    return TableInput;
  }

  private async putPartitions(
    { partitions, complete }: TableDescription,
    { StorageDescriptor }: TableInput,
  ): Promise<void> {
    const table = { ...this.database, TableName: this.config.table };
    const id = ({ Values }: { Values?: string[] }): string => JSON.stringify(Values);
    const stored = partitions.map(({ values, location }) => ({
      Values: values.map((value) => value ?? NULL_VALUE),
      StorageDescriptor: { ...StorageDescriptor, Location: `${location}/` },
    }));
    const listed = await this.partitions();
    const [storedIds, listedIds] = [new Set(stored.map(id)), new Set(listed.map(id))];
    for (const PartitionInputList of chunks(
      stored.filter((each) => !listedIds.has(id(each))),
      CREATE_BATCH,
    )) {
      const result = await this.client.send(
        new BatchCreatePartitionCommand({ ...table, PartitionInputList }),
      );
      raiseItemErrors(result, 'AlreadyExistsException');
    }
    const gone = complete ? listed.filter((each) => !storedIds.has(id(each))) : [];
    for (const PartitionsToDelete of chunks(
      gone.map(({ Values }) => ({ Values })),
      DELETE_BATCH,
    )) {
      const result = await this.client.send(
        new BatchDeletePartitionCommand({ ...table, PartitionsToDelete }),
      );
      raiseItemErrors(result, 'EntityNotFoundException');
    }
  }

  private async guarded<T>(verb: string, work: () => Promise<T>): Promise<T> {
    try {
      return await work();
    } catch (cause) {
      const name = cause instanceof Error ? cause.name : '';
      const denied = /^(AccessDenied|Credentials|UnrecognizedClient)/.test(name);
      const offline = cause instanceof Error && 'syscall' in cause;
      throw new LakestepError(`Cannot ${verb} ${this.name}: ${messageOf(cause)}`, {
        code: denied ? 'ACCESS_DENIED' : 'CATALOG_FAILED',
        retryable:
          offline ||
          TRANSIENT.test(name) ||
          (cause instanceof GlueServiceException && cause.$fault === 'server'),
        cause,
      });
    }
  }
}
