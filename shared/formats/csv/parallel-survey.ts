import { existsSync, statSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { readHead } from '../gzip.js';
import type { ByteRange } from '../text/chunks.js';
import { absorb } from './profiled.js';
import { type Survey, surveyRange, type SurveyTask } from './survey.js';

/** Beside the bundle's other files. Where it is missing, one thread does all. */
const WORKER = new URL('./csv-survey-worker.js', import.meta.url);
/** About what is scanned while a thread starts. The first range is longer by this much. */
const HEAD_START = 32 << 20;
const SMALLEST_RANGE = 4 << 20;
const MOST_THREADS = 8;

/** Cuts a file after line feeds into a range for each thread. */
async function cut(path: string): Promise<ByteRange[]> {
  const { size } = statSync(path);
  const shared = size - HEAD_START;
  const count = Math.min(availableParallelism(), MOST_THREADS, Math.floor(shared / SMALLEST_RANGE));
  const starts = [0];
  for (let part = 1; part < count; part++) {
    const position = HEAD_START + Math.floor((shared * part) / count);
    const lineFeed = (await readHead(path, 1 << 16, position)).indexOf(10);
    if (lineFeed >= 0) starts.push(position + lineFeed + 1);
  }
  return starts.map((start, at) => ({ start, end: starts[at + 1] ?? size }));
}

async function inWorker(task: SurveyTask): Promise<Survey> {
  const { Worker } = await import('node:worker_threads');
  return new Promise((resolve, reject) => {
    new Worker(WORKER, { workerData: task })
      .once('message', resolve)
      .once('error', reject)
      .once('exit', reject);
  });
}

/**
 * Surveys a file, on several threads if it is large. A cut inside quotes makes the range before it
 * end on an open quote and fail, so if none fails, every range began at a row. After any failure one
 * thread starts again from the top, and gives either the survey or the error with its true line.
 */
export async function surveyInParallel(task: SurveyTask): Promise<Survey> {
  const [head, ...tail] = await cut(task.file.path);
  if (tail.length === 0 || !existsSync(WORKER)) return surveyRange(task);
  const [first, ...others] = await Promise.all(
    [
      ...tail.map((range) => inWorker({ ...task, header: false, range, lenient: false })),
      surveyRange({ ...task, range: head, lenient: false }),
    ]
      .map((part) => part.catch(() => undefined))
      .reverse(),
  );
  const width = first?.columns.length ?? 0;
  // A range does not know its first line's number, nor whether it starts among the rows of a repeated header.
  const needsOneThread = (other?: Survey): boolean => other?.columns.length !== width || other.joinedAt > 0;
  if (!first || width < 2 || task.dialect.subheadings || others.some(needsOneThread))
    return surveyRange(task);
  for (const other of others.filter((each) => each !== undefined)) {
    first.columns.forEach((column, at) => absorb(column, other.columns[at] ?? column));
    first.multiline ||= other.multiline;
    first.rows += other.rows;
    first.emptyRows += other.emptyRows;
    first.repeatedHeaders += other.repeatedHeaders;
    first.hasNullMark ||= other.hasNullMark;
    first.irregular ||= other.irregular || other.lineEnding !== first.lineEnding;
    first.longestRow = Math.max(first.longestRow, other.longestRow);
  }
  return first;
}
