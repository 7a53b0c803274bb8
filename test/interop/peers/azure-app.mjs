// Loads a packaged Azure app, delivers an event three times, crashes one activity, and prints what happened.
import { pathToFileURL } from 'node:url';
import { startFunctionsHost } from '../../support/functions-host.mjs';

const [entry, event] = process.argv.slice(2);
const host = await startFunctionsHost(() => import(pathToFileURL(entry)));
const deliver = () => host.trigger('upload', JSON.parse(event));
let crashes = 0;
await deliver();
await deliver();
const runs = await host.drain(async (step, call) => {
  const outcome = await call();
  if (step.stage === 'clean' && crashes++ === 0) throw new Error('The worker went away.');
  return outcome;
});
await deliver();
runs.push(...(await host.drain()), await host.orchestrate('revenue'));
const triggers = Object.fromEntries(
  [...host.functions].map(([name, { metadata }]) => [name, Object.values(metadata.bindings)[0]]),
);
console.log(JSON.stringify({ triggers, runs, logs: host.logs }));
host.stop();
