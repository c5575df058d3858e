// Decodes zstd (RFC 8878) on Node 20, which cannot, so that such a body is still searched for secrets.
import {
  BackwardBits,
  corrupt,
  decodeHuffman,
  fseTable,
  nextState,
  readFseTable,
  readHuffmanTable,
  type Table,
} from './zstd-entropy.ts'
import { LARGEST_BLOCK, RAW_BLOCK, REPEATED_BYTE_BLOCK, type Block } from './zstd-frames.ts'

const times = (count: number, value: number): number[] => Array.from({ length: count }, () => value)

/** Each code of a length stands for a range that starts where the one before ends. `widths` are the ranges' bits. */
function lengthCodes(least: number, widths: number[]): (code: number, input: BackwardBits) => number {
  const starts = [least]
  for (const width of widths) starts.push(starts.at(-1)! + 2 ** width)
  return (code, input) => {
    if (code >= widths.length) throw corrupt()
    return starts[code]! + input.read(widths[code]!)
  }
}

const LONG_WIDTHS = [7, 8, 9, 10, 11, 12, 13, 14, 15, 16]
const literalLength = lengthCodes(0, [...times(16, 0), 1, 1, 1, 1, 2, 2, 3, 3, 4, 6, ...LONG_WIDTHS])
const matchLength = lengthCodes(3, [...times(32, 0), 1, 1, 1, 1, 2, 2, 3, 3, 4, 4, 5, ...LONG_WIDTHS])

/** The predefined tables for literal lengths, offsets and match lengths. */
const PREDEFINED: [counts: number[], log: number][] = [
  [[4, 3, ...times(11, 2), 1, 1, 1, ...times(9, 2), 3, 2, ...times(5, 1), ...times(4, -1)], 6],
  [[...times(6, 1), 2, 2, 2, ...times(15, 1), ...times(5, -1)], 5],
  [[1, 4, 3, ...times(6, 2), ...times(37, 1), ...times(7, -1)], 6],
]

/** A block may use the tables, the recent offsets and the content of the blocks before it. */
class FrameDecoder {
  output = Buffer.alloc(0)
  length = 0
  #huffman: Table | undefined
  readonly #tables: Table[] = []
  readonly #offsets = [1, 4, 8]

  add({ type, size, bytes }: Block): void {
    if (size > LARGEST_BLOCK) throw corrupt()
    const needed = this.length + LARGEST_BLOCK
    if (needed > this.output.length) this.output = Buffer.concat([this.output], needed + this.length)
    if (type === RAW_BLOCK) this.#append(bytes)
    else if (type === REPEATED_BYTE_BLOCK) this.#append(Buffer.alloc(size, bytes))
    else this.#runSequences(...this.#readLiterals(bytes))
  }

  #append(bytes: Buffer): void {
    this.length += bytes.copy(this.output, this.length)
  }

  /** Returns the literals that a compressed block starts with, and the bytes after them. */
  #readLiterals(block: Buffer): [Buffer, Buffer] {
    const [type, format] = [block.readUInt8(0) & 3, (block.readUInt8(0) >> 2) & 3]
    if (type === RAW_BLOCK || type === REPEATED_BYTE_BLOCK) {
      const start = [1, 2, 1, 3][format]!
      const size = block.readUIntLE(0, start) >> (start === 1 ? 3 : 4)
      const end = start + (type === RAW_BLOCK ? size : 1)
      return [Buffer.alloc(size, block.subarray(start, end)), block.subarray(end)]
    }
    const start = [3, 3, 4, 5][format]!
    const [sizes, sizeRange] = [Math.floor(block.readUIntLE(0, start) / 16), 2 ** (4 * start - 2)]
    const [literals, end] = [Buffer.alloc(sizes % sizeRange), start + Math.floor(sizes / sizeRange)]
    let coded = block.subarray(start, end)
    const hasOwnTable = type === 2
    if (hasOwnTable) [this.#huffman, coded] = readHuffmanTable(coded)
    if (!this.#huffman) throw corrupt()
    // Four streams come after the sizes of the first three.
    const streams = format === 0 ? 1 : 4
    const share = Math.ceil(literals.length / streams)
    for (let index = 0, at = 2 * (streams - 1); index < streams; index++) {
      const next = index < streams - 1 ? at + coded.readUInt16LE(2 * index) : coded.length
      decodeHuffman(this.#huffman, coded.subarray(at, next), literals.subarray(index * share, (index + 1) * share))
      at = next
    }
    return [literals, block.subarray(end)]
  }

  /** Returns the bytes after the three tables. */
  #readTables(bytes: Buffer): Buffer {
    let rest = bytes.subarray(1)
    for (const [index, predefined] of PREDEFINED.entries()) {
      const mode = ['predefined', 'one symbol', 'described', 'as before'][(bytes.readUInt8(0) >> (6 - 2 * index)) & 3]
      if (mode === 'predefined') this.#tables[index] = fseTable(...predefined)
      else if (mode === 'described') [this.#tables[index], rest] = readFseTable(rest)
      else if (mode === 'one symbol') {
        this.#tables[index] = { log: 0, states: [{ symbol: rest.readUInt8(0), bits: 0, base: 0 }] }
        rest = rest.subarray(1)
      }
    }
    return rest
  }

  /** The values 1 to 3 stand for recent offsets. */
  #offsetFor(value: number, hasLiterals: boolean): number {
    const recent = this.#offsets
    const index = value > 3 ? 3 : value - Number(hasLiterals)
    const offset = value > 3 ? value - 3 : (recent[index] ?? recent[0]! - 1)
    recent.splice(Math.min(index, 2), 1)
    recent.unshift(offset)
    return offset
  }

  /** Each sequence appends some literals, and then repeats earlier content. */
  #runSequences(literals: Buffer, bytes: Buffer): void {
    const first = bytes.readUInt8(0)
    if (first === 0) return this.#append(literals)
    const start = first < 128 ? 1 : first < 255 ? 2 : 3
    let count = start === 1 ? first : start === 2 ? bytes.readUInt16BE(0) - 0x8000 : bytes.readUInt16LE(1) + 0x7f00
    const input = new BackwardBits(this.#readTables(bytes.subarray(start)))
    const [tables, output] = [this.#tables, this.output]
    const states = tables.map(({ log }) => input.read(log))
    const codeOf = (index: number): number => tables[index]!.states[states[index]!]!.symbol
    let used = 0
    while (count-- > 0) {
      const value = 2 ** codeOf(1) + input.read(codeOf(1))
      const [repeated, fresh] = [matchLength(codeOf(2), input), literalLength(codeOf(0), input)]
      this.#append(literals.subarray(used, (used += fresh)))
      const [offset, end] = [this.#offsetFor(value, fresh > 0), this.length + repeated]
      if (offset < 1 || offset > this.length || end > output.length) throw corrupt()
      for (; this.length < end; this.length++) output[this.length] = output[this.length - offset]!
      if (count > 0) for (const index of [0, 2, 1]) states[index] = nextState(tables[index]!, states[index]!, input)
    }
    if (input.left !== 0) throw corrupt()
    this.#append(literals.subarray(used))
  }
}

/** Decodes the blocks of one frame, up to a block that is cut short. The frame's checksum is not checked. */
export function decodeBlocks(blocks: Block[], maxLength: number): Buffer {
  const decoder = new FrameDecoder()
  for (const block of blocks) {
    if (block.type > REPEATED_BYTE_BLOCK && block.bytes.length < block.size) break
    decoder.add(block)
    if (decoder.length > maxLength) throw Object.assign(new RangeError('Too large'), { code: 'ERR_BUFFER_TOO_LARGE' })
  }
  return decoder.output.subarray(0, decoder.length)
}
