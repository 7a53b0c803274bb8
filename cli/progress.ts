import { mask } from '../shared/masking.js';
import { printable, timed } from '../shared/message-text.js';
import { currentActivity, progressLine } from '../shared/progress.js';

const FRAMES = '⠋⠙⠹⠸⠼⠴⠦⠧⠇⠏';
const FRAME_MS = 100;
/** Work that ends sooner needs no sign of life. */
const QUIET_MS = 700;

let shown = false;

/** Takes the progress line away, before anything else is printed. */
export function clearProgress(): void {
  if (shown) process.stderr.write('\r\u001b[2K');
  shown = false;
}

/** Keeps one line of progress on stderr during long work, if that is a terminal. */
export function showProgress(): void {
  if (!process.stderr.isTTY || process.env.TERM === 'dumb') return;
  currentActivity();
  progressLine.clear = clearProgress;
  let [since, frame] = [Date.now(), 0];
  setInterval(() => {
    const activity = currentActivity();
    clearProgress();
    if (!activity) since = Date.now();
    if (!activity || Date.now() - since < QUIET_MS) return;
    const fraction = activity.fraction?.();
    const percent = fraction === undefined ? '' : ` ${Math.floor(fraction * 100)}%`;
    const line = `${FRAMES[frame++ % FRAMES.length]} ${timed(Date.now() - since)}${percent} ${printable(mask(activity.label).replace(/\p{Cc}/gu, '?'))}`;
    process.stderr.write(line.slice(0, (process.stderr.columns || 80) - 1));
    shown = true;
  }, FRAME_MS).unref();
  process.once('exit', clearProgress);
}
