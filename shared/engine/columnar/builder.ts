import type { DataType } from '../../schema/types.js';
import { ByteWriter } from './byte-writer.js';
import { type Vector, childTypes, widthOf, wordsOf } from './vector.js';

/** Builds a vector a value at a time: write to `data` or to `children`, then call `next`. */
export class VectorBuilder {
  length = 0;
  /** Set by a writer that has met a value which the type cannot hold. */
  unheld: string | undefined;
  readonly data = new ByteWriter();
  readonly children: VectorBuilder[];
  private readonly width: number;
  private readonly ends: ByteWriter | undefined;
  private nulls: number[] = [];

  constructor(readonly type: DataType) {
    this.children = childTypes(type).map((child) => new VectorBuilder(child));
    this.width = widthOf(type);
    this.ends = this.width === 0 && type.kind !== 'struct' ? new ByteWriter() : undefined;
    this.ends?.int32(0);
  }

  /** Ends the slot whose value was just written. */
  next(): void {
    this.length++;
    this.ends?.int32(this.children[0]?.length ?? this.data.length);
  }

  null(): void {
    this.nulls.push(this.length);
    if (this.type.kind === 'struct') for (const child of this.children) child.null();
    this.data.zeros(this.width);
    this.next();
  }

  /** Takes the slot of a value that the type cannot hold. */
  refuse(reason: string): void {
    this.unheld ??= reason;
    this.null();
  }

  /** The values so far. The builder starts again in the same memory, so use them before it goes on. */
  finish(): Vector {
    const { length, nulls, data, ends } = this;
    const valid = nulls.length > 0 ? new Uint8Array(length).fill(1) : undefined;
    if (valid) for (const slot of nulls) valid[slot] = 0;
    const vector = {
      length,
      valid,
      data: data.bytes(),
      offsets: wordsOf(ends?.bytes() ?? new Uint8Array()),
      children: this.children.map((child) => child.finish()),
    };
    [this.length, this.nulls, data.length] = [0, [], 0];
    if (ends) ends.length = 4;
    return vector;
  }
}
