import { counted, timed } from '../../shared/message-text.js';
import { type Html, html } from './html.js';
import type { NodeView } from './nodes.js';

const [WIDTH, HEIGHT, GAP_X, GAP_Y] = [168, 74, 40, 22];
const LONGEST_LABEL = 15;
/** A long pipeline shrinks this far to fit the page, and then scrolls. */
const SMALLEST_SCALE = 0.65;

/** The pipeline from left to right: each node one column past the last of those that it depends on. */
export function graphSvg(nodes: readonly NodeView[]): Html {
  const places = new Map<string, { column: number; x: number; y: number }>();
  const filled: number[] = [];
  for (const { name, dependsOn } of nodes) {
    const column = Math.max(0, ...dependsOn.map((each) => (places.get(each)?.column ?? 0) + 1));
    const row = filled[column] ?? 0;
    filled[column] = row + 1;
    places.set(name, { column, x: 2 + column * (WIDTH + GAP_X), y: 2 + row * (HEIGHT + GAP_Y) });
  }
  const at = (name: string): { x: number; y: number } => places.get(name) ?? { x: 0, y: 0 };
  const edges = nodes.flatMap(({ name, dependsOn }) =>
    dependsOn.map((source) => {
      const [x1, y1, x2, y2] = [
        at(source).x + WIDTH,
        at(source).y + HEIGHT / 2,
        at(name).x - 2,
        at(name).y + HEIGHT / 2,
      ];
      const curve = (fromX: number, fromY: number, toX: number, toY: number): string =>
        `C${(fromX + toX) / 2} ${fromY} ${(fromX + toX) / 2} ${toY} ${toX} ${toY}`;
      // An edge past other columns runs in the gap under a row, so that it does not seem to end at a node there.
      const lane = Math.max(y1, y2) + (HEIGHT + GAP_Y) / 2;
      const [enter, leave] = [x1 + GAP_X, x2 - GAP_X];
      const way =
        leave > enter
          ? `${curve(x1, y1, enter, lane)} H${leave} ${curve(leave, lane, x2, y2)}`
          : curve(x1, y1, x2, y2);
      return html`<path class="edge" d="M${x1} ${y1} ${way}" />`;
    }),
  );
  const boxes = nodes.map(({ name, status, report, rowsOut }, index) => {
    const label = name.length > LONGEST_LABEL ? `${name.slice(0, LONGEST_LABEL - 1)}…` : name;
    const rows = typeof rowsOut === 'number' ? counted(rowsOut, 'row') : rowsOut ? `rows ${rowsOut}` : status;
    const time = [report && timed(report.durationMs), status === 'warned' && status];
    return html`<a href="#node-${index}">
      <g class="${status}" transform="translate(${at(name).x} ${at(name).y})">
        <title>${name}: ${status}</title>
        <rect width="${WIDTH}" height="${HEIGHT}" rx="8" />
        <text x="14" y="24" class="name">${label}</text>
        <text x="14" y="43" class="figures">${rows}</text>
        <text x="14" y="61" class="figures">${time.filter(Boolean).join(' · ')}</text>
      </g>
    </a>`;
  });
  const [width, height] = [
    filled.length * (WIDTH + GAP_X) - GAP_X + 4,
    Math.max(0, ...filled) * (HEIGHT + GAP_Y),
  ];
  return html`<svg
    viewBox="0 0 ${width} ${height}"
    style="max-width: ${width}px; min-width: ${Math.round(width * SMALLEST_SCALE)}px"
    role="img"
    aria-label="The pipeline as a graph"
  >
    <marker id="arrow" viewBox="0 0 8 8" refX="7" refY="4" markerWidth="6" markerHeight="6" orient="auto">
      <path d="M0 0 8 4 0 8z" />
    </marker>
    ${edges}${boxes}
  </svg>`;
}
