// `lakestep/cdk`: pipelines for a stack of your own.
export { type Pipelines, type PipelinesProps, addPipelines } from './pipelines.js';
