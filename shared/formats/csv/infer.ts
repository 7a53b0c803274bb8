import { parseOptions } from '../../options.js';
import type { FormatRead, InferredSchema, SourceFile } from '../format.js';
import { asUtf8 } from '../text/encoding.js';
import { csvReadOptions } from './format.js';
import { surveyCsv } from './read.js';
import type { Surveyed } from './survey.js';

/** Surveys all files in turn, then reads any of them with the types and spellings of the whole. */
export async function inferCsvSchema(
  request: FormatRead,
  each: () => AsyncIterable<SourceFile>,
  defaultDelimiter?: string,
): Promise<InferredSchema | undefined> {
  const { encoding } = parseOptions(csvReadOptions, request.options, 'csv');
  async function* refetched(
    surveys: readonly Surveyed[],
    files: Iterable<SourceFile> | AsyncIterable<SourceFile>,
  ): AsyncIterable<Surveyed> {
    let index = 0;
    for await (const file of files) {
      const survey = surveys[index];
      if (survey) yield { ...survey, index, file: await asUtf8(file, encoding, request) };
      index++;
    }
  }
  const whole = await surveyCsv(request, defaultDelimiter, each(), (surveys) => refetched(surveys, each()));
  return (
    whole && {
      columns: whole.columns,
      async read(files, first) {
        const own: Surveyed[] = [];
        for await (const survey of refetched(whole.surveys.slice(first), files)) own.push(survey);
        return whole.scan(own);
      },
    }
  );
}
