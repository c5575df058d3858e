// Turns messages into bytes and back. A packet has its length, the length of its JSON, the JSON, and then its buffers.
// V8's own format is not used, because the two processes may run different versions of Node.
import { types } from 'node:util'
import { HttpHeaders, type HeaderPair } from '../../http/headers.ts'
import { isList, isObject } from '../../support/values.ts'

const HEAD_BYTES = 8

function mapValues(object: object, convert: (value: unknown) => unknown): object {
  const copy: Record<string, unknown> = {}
  for (const [key, value] of Object.entries(object)) if (value !== undefined) copy[key] = convert(value)
  return copy
}

/** What JSON cannot hold becomes a list that starts with its kind. So does a list, to keep the two apart. */
function toJson(value: unknown, buffers: Buffer[]): unknown {
  if (value === undefined) return ['undefined']
  if (value === Infinity) return ['infinity']
  if (!isObject(value)) return value
  if (isList(value)) return ['list', value.map((item) => toJson(item, buffers))]
  if (value instanceof HttpHeaders) return ['headers', value]
  if (types.isDate(value)) return ['date', value.getTime()]
  if (!Buffer.isBuffer(value)) return mapValues(value, (item) => toJson(item, buffers))
  buffers.push(value)
  return ['bytes', value.length]
}

function fromJson(value: unknown, takeBytes: (length: number) => Buffer): unknown {
  if (!isObject(value)) return value
  if (!isList(value)) return mapValues(value, (item) => fromJson(item, takeBytes))
  const [kind, content] = value
  if (kind === 'list') return (content as unknown[]).map((item) => fromJson(item, takeBytes))
  if (kind === 'headers') return new HttpHeaders(content as HeaderPair[])
  if (kind === 'bytes') return takeBytes(content as number)
  if (kind === 'date') return new Date(content as number)
  return kind === 'infinity' ? Infinity : undefined
}

export function pack(messages: unknown[]): Buffer {
  const buffers: Buffer[] = []
  const json = Buffer.from(JSON.stringify(toJson(messages, buffers)))
  const packet = Buffer.concat([Buffer.alloc(HEAD_BYTES), json, ...buffers])
  packet.writeUInt32BE(packet.length, 0)
  packet.writeUInt32BE(json.length, 4)
  return packet
}

export function unpack(packet: Buffer): unknown[] {
  let position = HEAD_BYTES + packet.readUInt32BE(4)
  const json: unknown = JSON.parse(packet.toString('utf8', HEAD_BYTES, position))
  return fromJson(json, (length) => packet.subarray(position, (position += length))) as unknown[]
}

/** Finds the packets in bytes that arrive in any pieces. */
export class PacketReader {
  #pieces: Buffer[] = []
  #size = 0
  #needed = HEAD_BYTES

  read(bytes: Buffer): Buffer[] {
    this.#pieces.push(bytes)
    if ((this.#size += bytes.length) < this.#needed) return []
    let rest = this.#pieces.length === 1 ? bytes : Buffer.concat(this.#pieces)
    const packets: Buffer[] = []
    while ((this.#needed = rest.length < HEAD_BYTES ? HEAD_BYTES : rest.readUInt32BE(0)) <= rest.length) {
      packets.push(rest.subarray(0, this.#needed))
      rest = rest.subarray(this.#needed)
    }
    this.#pieces = rest.length > 0 ? [rest] : []
    this.#size = rest.length
    return packets
  }
}
