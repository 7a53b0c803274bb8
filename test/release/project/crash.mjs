export function crash(batches) {
  if (process.env.CRASH) process.kill(process.pid, 'SIGKILL');
  return batches;
}
