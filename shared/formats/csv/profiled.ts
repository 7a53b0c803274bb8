import type { TextProfile } from '../text/profile.js';

/** All that was seen of one column. */
export interface Profiled {
  name: string;
  profile: TextProfile;
  /** `""`, or the mark for NULL in quotes, is text in a text column and NULL in any other. */
  hasQuotedEmpty: boolean;
}

export function absorb(column: Profiled, other: Profiled): void {
  column.profile.absorb(other.profile);
  column.hasQuotedEmpty ||= other.hasQuotedEmpty;
}
