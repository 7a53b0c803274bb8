// Runs one handler of a bundle for its parent process, and reports results and errors as Lambda does.
import { pathToFileURL } from 'node:url';

const [file, name] = process.argv.slice(2);
const loading = import(pathToFileURL(file).href);

process.on('disconnect', () => process.exit());
process.on('message', async ({ id, event, timeoutMs }) => {
  const end = Date.now() + timeoutMs;
  try {
    const result = await (await loading)[name](event, { getRemainingTimeInMillis: () => end - Date.now() });
    process.send({ id, result });
  } catch (error) {
    process.send({ id, error: { errorType: error.name, errorMessage: error.message } });
  }
});
