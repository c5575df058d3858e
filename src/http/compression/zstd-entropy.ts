// The two entropy codes of zstd, FSE and Huffman (RFC 8878, section 4).

const highestBit = (value: number): number => 31 - Math.clz32(value)

export const corrupt = (): Error => new Error('Not valid zstd')

/** Reads up to 25 bits at a bit position. Bits outside the bytes are zero. */
function bitsAt(bytes: Buffer, position: number, count: number): number {
  if (position < 0) return position + count > 0 ? bitsAt(bytes, 0, position + count) << -position : 0
  const at = position >> 3
  const word = bytes[at]! | (bytes[at + 1]! << 8) | (bytes[at + 2]! << 16) | (bytes[at + 3]! << 24)
  return (word >>> (position & 7)) & ((1 << count) - 1)
}

/** Coded data is read from its end, where the highest set bit marks the start. */
export class BackwardBits {
  /** How many bits are left. It is negative once more have been read than there are. */
  left: number
  readonly #bytes: Buffer

  constructor(bytes: Buffer) {
    if (!bytes.at(-1)) throw corrupt()
    this.#bytes = bytes
    this.left = 8 * (bytes.length - 1) + highestBit(bytes.at(-1)!)
  }

  read(count: number): number {
    if (count > 24) return this.read(count - 16) * 2 ** 16 + this.read(16)
    return bitsAt(this.#bytes, (this.left -= count), count)
  }
}

/** A state gives a symbol. In FSE, the next state is `base` plus the next `bits` bits. */
export interface Table {
  log: number
  states: { symbol: number; bits: number; base: number }[]
}

export function nextState({ states }: Table, state: number, input: BackwardBits): number {
  const { base, bits } = states[state]!
  return base + input.read(bits)
}

/** `counts` says how many states each symbol has. A rare symbol has -1, and gets one of the last states. */
export function fseTable(counts: number[], log: number): Table {
  const size = 1 << log
  const symbols = Array.from({ length: size }, () => 0)
  let [common, position] = [size, 0]
  for (const [symbol, count] of counts.entries()) if (count === -1) symbols[--common] = symbol
  for (const [symbol, count] of counts.entries()) {
    for (let placed = 0; placed < count; placed++) {
      symbols[position] = symbol
      do position = (position + (size >> 1) + (size >> 3) + 3) % size
      while (position >= common)
    }
  }
  const next = counts.map(Math.abs)
  const states = symbols.map((symbol) => {
    const rank = next[symbol]!++
    const bits = log - highestBit(rank)
    return { symbol, bits, base: (rank << bits) - size }
  })
  return { log, states }
}

/** Returns the table that `bytes` starts with, and the bytes after it. */
export function readFseTable(bytes: Buffer): [Table, Buffer] {
  const log = bitsAt(bytes, 0, 4) + 5
  const counts: number[] = []
  let position = 4
  for (let remaining = 1 << log; remaining > 0;) {
    if (log > 9 || counts.length > 255) throw corrupt()
    // The smallest values take one bit less than the others.
    const bits = highestBit(remaining + 1)
    const shortValues = (2 << bits) - 2 - remaining
    let value = bitsAt(bytes, position, bits)
    position += bits
    if (value >= shortValues && bitsAt(bytes, position++, 1)) value += (1 << bits) - shortValues
    counts.push(value - 1)
    remaining -= Math.abs(value - 1)
    for (let zeros = value === 1 ? 3 : 0; zeros === 3; position += 2) {
      zeros = bitsAt(bytes, position, 2)
      counts.push(...[0, 0, 0].slice(0, zeros))
    }
  }
  return [fseTable(counts, log), bytes.subarray(Math.ceil(position / 8))]
}

/** Two FSE states take turns to give the weights, until the bits run out. */
function codedWeights(bytes: Buffer): number[] {
  const [table, rest] = readFseTable(bytes)
  const input = new BackwardBits(rest)
  let [state, other] = [input.read(table.log), input.read(table.log)]
  const weights: number[] = []
  while (input.left >= 0) {
    if (weights.push(table.states[state]!.symbol) > 255) throw corrupt()
    ;[state, other] = [other, nextState(table, state, input)]
  }
  return [...weights, table.states[state]!.symbol]
}

/** Returns the table that `bytes` starts with, and the bytes after it. */
export function readHuffmanTable(bytes: Buffer): [Table, Buffer] {
  const header = bytes.readUInt8(0)
  const end = 1 + (header < 128 ? header : Math.ceil((header - 127) / 2))
  const weights =
    header < 128
      ? codedWeights(bytes.subarray(1, end))
      : Array.from(bytes.toString('hex', 1, end).slice(0, header - 127), (digit) => parseInt(digit, 16))
  const total = weights.reduce((sum, weight) => sum + ((1 << weight) >> 1), 0)
  const log = highestBit(total) + 1
  if (log > 11) throw corrupt()
  // The last symbol's weight is not stored: it fills the table.
  weights.push(highestBit((1 << log) - total) + 1)
  const states: Table['states'] = []
  for (let weight = 1; weight <= log; weight++) {
    for (const [symbol, own] of weights.entries()) {
      const state = { symbol, bits: log + 1 - weight, base: 0 }
      if (own === weight) for (let count = 1 << (weight - 1); count > 0; count--) states.push(state)
    }
  }
  return [{ log, states }, bytes.subarray(end)]
}

/** Fills `output` from one Huffman stream. */
export function decodeHuffman({ log, states }: Table, bytes: Buffer, output: Buffer): void {
  const input = new BackwardBits(bytes)
  for (let at = 0; at < output.length; at++) {
    const { symbol, bits } = states[input.read(log)]!
    output[at] = symbol
    input.left += log - bits
  }
  if (input.left !== 0) throw corrupt()
}
