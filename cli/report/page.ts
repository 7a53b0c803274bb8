import type { ErrorRecord } from '../../shared/errors.js';
import { counted, sized, timed } from '../../shared/message-text.js';
import { causeOf, durationOf, rowsWritten } from '../../shared/pipeline/run/run-history.js';
import type { RunRecord } from '../../shared/pipeline/run/run-record.js';
import { graphSvg } from './graph.js';
import { Html, html } from './html.js';
import { NOT_COUNTED, type NodeView, nodeViews } from './nodes.js';

const STYLE = new Html(`
:root { color-scheme: light dark; --paper: #f6f7f9; --card: #fff; --ink: #1c2430; --soft: #5d6878; --line: #d5dae2; --tone: #8791a0 }
@media (prefers-color-scheme: dark) { :root { --paper: #12161c; --card: #1b212a; --ink: #e6eaf0; --soft: #9aa5b5; --line: #343d4a } }
.done, .succeeded { --tone: #1f8f57 } .warned { --tone: #b87400 } .failed { --tone: #d23b3b }
body { margin: 0 auto; max-width: 62rem; padding: 2rem 1.25rem; background: var(--paper); color: var(--ink); font: 15px/1.5 system-ui, sans-serif; overflow-wrap: anywhere }
h1 { margin: 0; font-size: 1.6rem } h2 { margin: 2rem 0 .6rem; font-size: 1.1rem } h3 { margin: 0; font-size: 1rem }
section { margin: .6rem 0; padding: .9rem 1.1rem; background: var(--card); border: 1px solid var(--line); border-radius: 8px; overflow-x: auto }
.badge { margin-left: .5rem; padding: .1rem .55rem; border: 1px solid var(--tone); border-radius: 1rem; color: var(--tone); font-size: .8rem; font-weight: 600; vertical-align: middle; white-space: nowrap }
dl { display: flex; flex-wrap: wrap; gap: .4rem 2rem; margin: .6rem 0 0 } dt, th { color: var(--soft); font-size: .8rem; font-weight: 400 } dd { margin: 0 }
section dl { display: grid; grid-template-columns: repeat(auto-fill, minmax(7.5rem, 1fr)); gap: .4rem 1rem } dt { white-space: nowrap } .long { grid-column: 1 / -1 }
.unknown, .remark { color: var(--soft) } .unknown { font-style: italic } .remark { font-size: .85rem } a { color: inherit } section.failed { border-color: var(--tone) }
.note { margin: .6rem 0 0; padding: .1rem .7rem; border-left: 3px solid var(--tone); white-space: pre-wrap }
table { width: 100%; border-collapse: collapse } th, td { padding: .25rem .8rem .25rem 0; text-align: left }
rect { fill: var(--card); stroke: var(--tone); stroke-width: 2 } text { fill: var(--ink) } .name { font-weight: 600 } .figures { fill: var(--soft); font-size: 13px }
.edge { fill: none; stroke: var(--soft); stroke-width: 1.5; marker-end: url(#arrow) } marker { fill: var(--soft) } svg { display: block }
`);

/** A longer value gets a line of its own. */
const SHORT_VALUE = 14;

function facts(pairs: [string, string | number | false | undefined][]): Html {
  const known = pairs.filter(([, value]) => value !== undefined && value !== false);
  return html`<dl>
    ${known.map(
      ([name, value]) =>
        html`<div class="${String(value).length > SHORT_VALUE && 'long'}">
          <dt>${name}</dt>
          <dd class="${value === NOT_COUNTED && 'unknown'}">
            ${typeof value === 'number' ? value.toLocaleString('en') : value}
          </dd>
        </div>`,
    )}
  </dl>`;
}

const badge = (status: string): Html => html`<span class="badge ${status}">${status}</span>`;
const instant = (iso: string): string => `${iso.slice(0, 10)} ${iso.slice(11, 19)} UTC`;
const note = (tone: string, text: string): Html => html`<p class="note ${tone}">${text}</p>`;

function nodeSection(
  { name, dependsOn, status, report, rowsOut, schemaChanges }: NodeView,
  index: number,
  run: RunRecord,
): Html {
  const { read, write } = report ?? {};
  const version = write?.metrics.version === undefined ? '' : `, version ${write.metrics.version}`;
  return html`<section id="node-${index}">
    <h3>${name}${badge(status)}</h3>
    ${
      report &&
      facts([
        ['Time', timed(report.durationMs)],
        [
          'Rows in',
          report.rowsIn ??
            (rowsOut !== undefined && (read !== undefined || dependsOn.length > 0) && NOT_COUNTED),
        ],
        ['Rows out', rowsOut],
        ['Quarantined', report.quarantined],
        ['Files read', read?.files],
        ['Files pruned', read?.filesPruned],
        ['Row groups pruned', read?.rowGroupsPruned],
        ['Bytes read', read?.bytes !== undefined && sized(read.bytes)],
        ['Waves', read?.waves],
        ['Version read', read?.version],
        ['Rows updated', write?.metrics.rowsUpdated],
        [write?.skipped ? 'Left as it was' : 'Wrote', write && write.target + version],
        ['Databricks run', report.databricks],
        ['Models', report.models?.map((model) => `${model.name} ${model.version}`).join(', ')],
      ])
    }
    ${schemaChanges.length > 0 && note('', `Schema, since its last run: ${schemaChanges.join('; ')}.`)}
    ${report?.warnings.map((warning) => note('warned', warning))}
    ${report?.quarantineReasons?.map(([reason, rows]) => note('warned', `${counted(rows, 'row')}: ${reason}`))}
    ${status === 'failed' && note('failed', run.error?.message ?? '')}
  </section>`;
}

function history(runs: readonly RunRecord[]): Html {
  const row = (run: RunRecord): Html =>
    html`<tr>
      <td>${instant(run.startedAt)}</td>
      <td>${badge(run.status)}</td>
      <td>${timed(durationOf(run))}</td>
      <td>${counted(rowsWritten(run), 'row')}</td>
      <td>${causeOf(run)}</td>
    </tr>`;
  return html`<h2>Earlier runs</h2>
    <section>
      <table>
        <tr>
          <th>Started</th>
          <th></th>
          <th>Time</th>
          <th>Written</th>
          <th>Started by</th>
        </tr>
        ${runs.map(row)}
      </table>
    </section>`;
}

function failure({ message, code }: ErrorRecord, nodes: readonly NodeView[]): Html {
  const at = nodes.findIndex(({ status }) => status === 'failed');
  const place = at >= 0 && html` in <a href="#node-${at}">${nodes[at]?.name}</a>`;
  return html`<section class="failed">
    <h3>Failed${place}${badge(code)}</h3>
    ${note('failed', message)}
  </section>`;
}

const LAZY =
  'Nodes of one stage run as one query, so their time, and an error in their SQL, can show in the node that writes.';
const UNCOUNTED = `Rows are "${NOT_COUNTED}" where that would have taken a query of its own. A run with --isolate counts the rows of every transform.`;

/** One run as a page that loads nothing and runs no script. */
export function reportPage(run: RunRecord, earlier: readonly RunRecord[]): string {
  const nodes = nodeViews(run, earlier);
  return html`<!doctype html>
    <html lang="en">
      <meta charset="utf-8" />
      <meta name="viewport" content="width=device-width, initial-scale=1" />
      <meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'" />
      <title>${run.project} · ${run.pipeline} · ${run.status}</title>
      <style>
        ${STYLE}
      </style>
      <h1>${run.project} · ${run.pipeline}${badge(run.status)}</h1>
      ${facts([
        ['Run', run.id],
        ['Environment', run.environment],
        ['Started', instant(run.startedAt)],
        ['Started by', causeOf(run)],
        ['Time', timed(durationOf(run))],
        ['Rows written', rowsWritten(run)],
        ...Object.entries(run.params).map(([name, { value }]): [string, string] => [`$${name}`, value]),
      ])}
      ${run.error && failure(run.error, nodes)}
      <h2>Pipeline</h2>
      <section>${graphSvg(nodes)}</section>
      <h2>Nodes</h2>
      <p class="remark">${LAZY} ${nodes.some(({ rowsOut }) => rowsOut === NOT_COUNTED) && UNCOUNTED}</p>
      ${nodes.map((node, index) => nodeSection(node, index, run))} ${earlier.length > 0 && history(earlier)}
    </html>`.text;
}
