import * as z from 'zod';

/** The options that settle how a text format spells its numbers and times. */
export const spellingOptions = {
  decimalSeparator: z.enum(['.', ',']).optional(),
  dateFormat: z.string().min(1).optional(),
  timestampFormat: z.string().min(1).optional(),
};
export type SpellingOptions = z.output<z.ZodObject<typeof spellingOptions>>;
