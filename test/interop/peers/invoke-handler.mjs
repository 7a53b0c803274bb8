// Calls the bundled Lambda handler with each event of a JSON file in turn, as one warm function, and prints the results.
import { readFileSync, readdirSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { handler } from '../../../dist/aws.js';

const results = [];
for (const event of JSON.parse(readFileSync(process.argv[2], 'utf8'))) {
  results.push(await handler(event).catch((error) => ({ thrown: error.message })));
}
console.log(JSON.stringify({ results, leftInTemp: readdirSync(tmpdir()) }));
