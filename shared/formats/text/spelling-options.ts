import * as z from 'zod';
import { Zone } from '../binary/zone.js';

function isTimeZone(name: string): boolean {
  try {
    return name !== '' && new Zone(name).offset(0) < Infinity;
  } catch {
    return false;
  }
}

/** The options that settle how a text format spells its numbers and times. */
export const spellingOptions = {
  decimalSeparator: z.enum(['.', ',']).optional(),
  dateFormat: z.string().min(1).optional(),
  timestampFormat: z.string().min(1).optional(),
  /** The zone in which times without one are meant. */
  timezone: z.string().refine(isTimeZone, 'expected a time zone such as Europe/Paris or UTC').optional(),
};
export type SpellingOptions = z.output<z.ZodObject<typeof spellingOptions>>;
