// Checks CSV rows against a row table, in eight lanes at once. In one lane, each step waits for the step before it,
// so eight lanes side by side take little longer than one. The loop is WebAssembly (`lanes.wat`), which needs no bounds
// checks and can count lines with SIMD. The sizes below are written there too.
import { LANES_WASM } from './lanes-wasm.js';
import { PADDING, ROW_START } from './row-table.js';

const LANES = [0, 1, 2, 3, 4, 5, 6, 7];
const LANE_BYTES = 16_384 + 64;
/** Below this a lane is not worth filling. */
const SHORTEST_LANE = 1024;
/** The memory holds the lanes, then the table. */
const TABLE_AT = LANES.length * LANE_BYTES;
const PAGE_BYTES = 1 << 16;
const LF = 10;

interface Kernel {
  memory: { buffer: ArrayBuffer; grow(pages: number): number };
  run(length: number, rowStart: number): number;
  table?: Int32Array;
}

declare const WebAssembly: {
  Memory: new (limits: { initial: number }) => Kernel['memory'];
  Module: new (bytes: Uint8Array) => object;
  Instance: new (module: object, imports: object) => { exports: Pick<Kernel, 'run'> };
};

/** One for the process, since each reserves gigabytes of addresses. Null where the runtime cannot make one. */
let kernel: Kernel | null | undefined;

function openKernel(): Kernel | null {
  try {
    const memory = new WebAssembly.Memory({ initial: 0 });
    const module = new WebAssembly.Module(Buffer.from(LANES_WASM, 'base64'));
    const { exports } = new WebAssembly.Instance(module, { lanes: { memory } });
    return { memory, run: exports.run };
  } catch {
    return null;
  }
}

function kernelWith(table: Int32Array): Kernel | null {
  if (kernel === undefined) kernel = openKernel();
  if (!kernel || kernel.table === table) return kernel;
  const { memory } = kernel;
  memory.grow(Math.max(0, Math.ceil((TABLE_AT + table.byteLength - memory.buffer.byteLength) / PAGE_BYTES)));
  new Int32Array(memory.buffer, TABLE_AT).set(table);
  kernel.table = table;
  return kernel;
}

/** Accepts rows from `start` on, eight lanes at a time. It stops before the first lanes that hold a row which the table rejects. */
export function takeInLanes(
  table: Int32Array,
  bytes: Buffer,
  start: number,
  end: number,
): { at: number; rows: number } {
  const taken = { at: start, rows: 0 };
  const own = kernelWith(table);
  if (!own) return taken;
  const lanes = new Uint8Array(own.memory.buffer);
  for (;;) {
    let { at } = taken;
    const length = Math.min(LANE_BYTES, (end - at) / LANES.length) & ~15;
    if (length < SHORTEST_LANE) return taken;
    for (const lane of LANES) {
      let stop = at + length;
      while (stop > at && bytes[stop - 1] !== LF) stop--;
      lanes.set(bytes.subarray(at, stop), lane * LANE_BYTES);
      lanes.fill(PADDING, lane * LANE_BYTES + stop - at, lane * LANE_BYTES + length);
      at = stop;
    }
    const rows = own.run(length, ROW_START);
    if (rows === 0) return taken;
    taken.at = at;
    taken.rows += rows;
  }
}
