/** A table of a FlatBuffer, read and changed in place. Fields go by their position in the schema. */
export class FlatTable {
  constructor(
    readonly bytes: Buffer,
    readonly at: number = bytes.readUInt32LE(),
  ) {}

  /** Where a field's value lies, or undefined if it has its default. */
  place(field: number): number | undefined {
    const vtable = this.at - this.bytes.readInt32LE(this.at);
    const slot = 4 + 2 * field;
    const offset = slot < this.bytes.readUInt16LE(vtable) ? this.bytes.readUInt16LE(vtable + slot) : 0;
    return offset === 0 ? undefined : this.at + offset;
  }

  number(field: number, size: 1 | 2 | 4 | 8, otherwise = 0): number {
    const at = this.place(field);
    if (at === undefined) return otherwise;
    return size === 8 ? Number(this.bytes.readBigInt64LE(at)) : this.bytes.readIntLE(at, size);
  }

  table(field: number): FlatTable | undefined {
    const at = this.target(field);
    return at === undefined ? undefined : new FlatTable(this.bytes, at);
  }

  text(field: number): string {
    const at = this.target(field);
    return at === undefined ? '' : this.bytes.toString('utf8', at + 4, at + 4 + this.bytes.readUInt32LE(at));
  }

  /** The items of a vector of structs or numbers. They share the table's memory. */
  items(field: number, size: number): Buffer[] {
    const at = this.target(field);
    const length = at === undefined ? 0 : this.bytes.readUInt32LE(at);
    if (at === undefined) return [];
    if (at + 4 + length * size > this.bytes.length)
      throw new RangeError('a list in its metadata is too long');
    return Array.from({ length }, (_, item) =>
      this.bytes.subarray(at + 4 + item * size, at + 4 + (item + 1) * size),
    );
  }

  tables(field: number): FlatTable[] {
    return this.items(field, 4).map(
      (item) => new FlatTable(this.bytes, item.byteOffset - this.bytes.byteOffset + item.readUInt32LE()),
    );
  }

  /** Shortens a vector to some of its `items`. */
  keepItems(field: number, items: readonly Buffer[]): void {
    const at = this.target(field);
    if (at === undefined) return;
    Buffer.concat(items).copy(this.bytes, at + 4);
    this.bytes.writeUInt32LE(items.length, at);
  }

  /** Shortens a vector to some of its `tables`. */
  keepTables(field: number, tables: readonly FlatTable[]): void {
    const at = this.target(field);
    if (at === undefined) return;
    tables.forEach((table, item) =>
      this.bytes.writeUInt32LE(table.at - (at + 4 + item * 4), at + 4 + item * 4),
    );
    this.bytes.writeUInt32LE(tables.length, at);
  }

  private target(field: number): number | undefined {
    const at = this.place(field);
    return at === undefined ? undefined : at + this.bytes.readUInt32LE(at);
  }
}
