// The public API. Whatever is exported here keeps working in every later release.
export type { Plan } from './config/plan.js';
export type { Config } from './config/schema/project.js';
export {
  type TransformContext,
  type TransformFunction,
  defineTransform,
} from './config/transform-function.js';
export type { WriteResult } from './connectors/connector.js';
export { type MemoryStream, memoryStream } from './connectors/memory-table.js';
export {
  type DataSink,
  type DataSinkWriter,
  type DataSource,
  type DataSourceReader,
  type PluginContext,
  type ReaderContext,
  type SourceFilter,
  type WriterContext,
  defineDataSink,
  defineDataSource,
} from './connectors/plugins/definition.js';
export { defineFileFormat } from './connectors/plugins/file-definition.js';
export { type StreamSourceReader, defineStreamSource } from './connectors/plugins/stream-definition.js';
export {
  ConfigurationError,
  ConflictError,
  DataValidationError,
  LakestepError,
  ReadError,
  StreamingError,
  UnsupportedFormatError,
  WriteError,
} from './errors.js';
export { type CopyOptions, copy } from './library/copy.js';
export {
  type FilesOptions,
  adoptFiles,
  backfillFiles,
  listFiles,
  reloadFiles,
  unloadFiles,
} from './library/files.js';
export {
  type PipelineOptions,
  type Project,
  type ProjectOptions,
  defineProject,
  loadProject,
} from './library/project.js';
export { read, readBatches, schema } from './library/read.js';
export { type ModelOptions, fetchModel, listModels } from './library/models.js';
export type { ModelVersion } from './models/registry.js';
export type { ReadOptions } from './library/source.js';
export {
  type OptimizeOptions,
  type TableOptions,
  alterTable,
  deleteRows,
  optimizeTable,
  restoreTable,
  setTableProperties,
  tableDetail,
  tableHistory,
  vacuumTable,
} from './library/table.js';
export {
  type RunningStream,
  type StreamOptions,
  type StreamStatus,
  startStream,
  stopStream,
  streamStatus,
} from './library/stream.js';
export type { LogEntry, LogSink } from './log.js';
export type { FileEntry, FileStatus } from './pipeline/files/list.js';
export type { RunRecord } from './pipeline/run/run-record.js';
export type { UploadOutcome } from './pipeline/triggers/ingest.js';
export type { ColumnDescription } from './schema/ddl.js';
export type { TableDetail } from './tables/maintenance.js';
export type { WriteMode } from './writes/modes.js';
