import { posix } from 'node:path';
import { promisify } from 'node:util';
import { crc32 } from 'node:zlib';
import yauzl, { type Entry, type ZipFile } from 'yauzl';
import type { SourceFile } from '../format.js';
import { readHead, requireModestExpansion } from '../gzip.js';
import { type XmlVisitor, localName, parseXml } from '../xml/parse.js';

/** Shared strings are the one part that is held in memory. */
const MAX_SHARED_BYTES = 192 << 20;

export interface Sheet {
  name: string;
  visible: boolean;
  part: string;
}

/** Excel spells a character that XML lacks as `_x000D_`. */
export function unescaped(text: string): string {
  return text.replace(/_x([\da-f]{4})_/gi, (_, code: string) => String.fromCharCode(parseInt(code, 16)));
}

/** The zip of XML parts that a workbook is. */
export class Workbook {
  readonly sheets: Sheet[] = [];
  readonly strings: string[] = [];
  /** Each cell style's number format: the id of a built-in one, or its code. */
  readonly formats: (number | string)[] = [];
  from1904 = false;

  private constructor(
    private readonly file: SourceFile,
    private readonly zip: ZipFile,
    private readonly entries: Map<string, Entry>,
  ) {}

  static async using<T>(file: SourceFile, work: (workbook: Workbook) => Promise<T>): Promise<T> {
    if ((await readHead(file.path, 4)).toString('hex') === 'd0cf11e0')
      throw new RangeError('it is an old .xls workbook or has a password. Save it as a plain .xlsx');
    const zip = await promisify<string, yauzl.Options, ZipFile>(yauzl.open)(file.path, { autoClose: false });
    try {
      const entries = new Map<string, Entry>();
      zip.on('entry', (entry: Entry) => entries.set(entry.fileName.toLowerCase(), entry));
      await new Promise((resolve, reject) => zip.on('end', resolve).on('error', reject));
      const workbook = new Workbook(file, zip, entries);
      await workbook.load();
      return await work(workbook);
    } finally {
      zip.close();
    }
  }

  /** Streams a part, with names stripped of their prefixes. */
  async parse(part: string, visitor: XmlVisitor): Promise<void> {
    const entry = this.entries.get(part.toLowerCase());
    if (!entry) throw new RangeError(`it has no part ${part}`);
    requireModestExpansion(this.file, entry.compressedSize, entry.uncompressedSize);
    const stream = await new Promise<AsyncIterable<Buffer>>((resolve, reject) =>
      this.zip.openReadStream(entry, (error, opened) => (error ? reject(error) : resolve(opened))),
    );
    async function* texts(expected: number): AsyncIterable<string> {
      const decoder = new TextDecoder('utf-8', { fatal: true });
      let checksum = 0;
      for await (const chunk of stream) {
        checksum = crc32(chunk, checksum);
        yield decoder.decode(chunk, { stream: true });
      }
      if (checksum !== expected) throw new RangeError(`its part ${part} fails its checksum`);
    }
    await parseXml(texts(entry.crc32), `${this.file.uri} (${part})`, {
      open: (name, attributes, line) => visitor.open(localName(name), attributes, line),
      text: visitor.text,
      close: (name) => visitor.close?.(localName(name)),
    });
  }

  /** The parts that `part` refers to, by id and by the last word of their type. */
  private async relations(part: string): Promise<Map<string, string>> {
    const [folder, found] = [posix.dirname(part), new Map<string, string>()];
    await this.parse(posix.join(folder, '_rels', `${posix.basename(part)}.rels`), {
      open(_, { Id = '', Type = '', Target = '' }) {
        const target = posix.resolve('/', folder, Target).slice(1);
        found.set(Id, target).set(posix.basename(Type), target);
      },
    });
    return found;
  }

  private async load(): Promise<void> {
    const main = (await this.relations('')).get('officeDocument') ?? 'xl/workbook.xml';
    const parts = await this.relations(main);
    await this.parse(main, {
      open: (tag, { name = '', state = 'visible', date1904, ...rest }) => {
        if (tag === 'workbookPr') this.from1904 ||= date1904 === '1' || date1904 === 'true';
        const part = parts.get(Object.entries(rest).find(([key]) => key.endsWith(':id'))?.[1] ?? '') ?? '';
        if (tag === 'sheet' && !part.includes('chartsheets/'))
          this.sheets.push({ name, visible: state === 'visible', part });
      },
    });
    const [styles, strings] = [parts.get('styles'), parts.get('sharedStrings')];
    if (styles) await this.loadFormats(styles);
    if (strings) await this.loadStrings(strings);
  }

  private async loadFormats(part: string): Promise<void> {
    const codes = new Map<string, string>();
    let inCells = false;
    await this.parse(part, {
      open: (tag, { numFmtId = '0', formatCode = '' }) => {
        inCells ||= tag === 'cellXfs';
        if (tag === 'numFmt') codes.set(numFmtId, formatCode);
        if (tag === 'xf' && inCells) this.formats.push(codes.get(numFmtId) ?? Number(numFmtId));
      },
      close: (tag) => (inCells &&= tag !== 'cellXfs'),
    });
  }

  private async loadStrings(part: string): Promise<void> {
    if ((this.entries.get(part.toLowerCase())?.uncompressedSize ?? 0) > MAX_SHARED_BYTES)
      throw new RangeError(`its shared text is over ${MAX_SHARED_BYTES >> 20} MB. Save the sheet as CSV`);
    let [text, inText, phonetic] = ['', false, false];
    await this.parse(part, {
      open(tag) {
        phonetic ||= tag === 'rPh';
        inText = tag === 't' && !phonetic;
      },
      text: (piece) => inText && (text += piece),
      close: (tag) => {
        inText = false;
        phonetic &&= tag !== 'rPh';
        if (tag !== 'si') return;
        this.strings.push(unescaped(text));
        text = '';
      },
    });
  }
}
