declare module 'seek-bzip' {
  const Bunzip: {
    /** Decodes one stream, and reads no byte past its end. */
    decode(
      input: { readByte(): number; read(into: Buffer, at: number, length: number): number },
      output: { writeByte(byte: number): void },
    ): void;
  };
  export default Bunzip;
}
