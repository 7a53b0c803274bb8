/** Runs calls one after another. A DuckDB connection is not made for several threads, and each call has its own. */
export class SerialQueue {
  private last: Promise<unknown> = Promise.resolve();

  take<T>(call: () => Promise<T>): Promise<T> {
    const result = this.last.then(call);
    this.last = result.then(
      () => undefined,
      () => undefined,
    );
    return result;
  }
}
