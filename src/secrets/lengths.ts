// Formats such as protobuf, CBOR and tar state the length of each value. So in them a stand-in has that length too.
import { isUtf8 } from 'node:buffer'
import { mediaType } from '../http/headers.ts'
import { disjoint, type Span } from '../http/text/edits.ts'
import type { MessagePart } from '../http/text/parts.ts'
import { sha256 } from '../support/lazy.ts'
import { sentStandIn, STAND_IN_MARK } from './stand-ins.ts'

const BINARY_TYPE = /grpc(?!-web-text|.*json)|proto|cbor|msgpack|messagepack|bson|thrift|avro|x-tar$/
/** These end a value with a delimiter, or have their lengths mended. */
const DELIMITED_TYPE = /^(?:text|multipart)\/|json|xml|urlencoded|javascript|vnd\.amazon\.eventstream/
/** STOMP ends a text message with a NUL, and SignalR with 0x1e. */
// oxlint-disable-next-line no-control-regex
const CONTROL = /[\x01-\x08\x0e-\x1a]|\0(?!\n?$)/

export function isBinary({ kind, text, headers }: MessagePart): boolean {
  if (kind !== 'body') return false
  const type = headers ? mediaType(headers) : ''
  if (BINARY_TYPE.test(type)) return true
  // The messages of gRPC and Connect have a length in front, also if they are JSON.
  if (DELIMITED_TYPE.test(type) && !/grpc|connect/.test(type)) return false
  return CONTROL.test(text) || !isUtf8(Buffer.from(text, 'latin1'))
}

const STAND_IN = new RegExp(String.raw`^(.*${STAND_IN_MARK}(?:\d+_)?)(\w+)__$`, 's')

/**
 * The stand-in or placeholder with its name cut or padded to that length. The name then always ends in `x`, which
 * tells it from the usual form. Returns undefined if there is no room for a name.
 */
export function standInOfLength(text: string, length: number): string | undefined {
  const { 1: start = '', 2: name = '' } = STAND_IN.exec(text) ?? STAND_IN.exec(sentStandIn(text))!
  const room = length - start.length - 2
  if (room < 1) return undefined
  const fitted = room > name.length + 1 ? `${name}_` : name.replaceAll('_', '').slice(0, room - 1)
  return `${start}${fitted.padEnd(room, 'x')}__`
}

/** A shorter text would turn up in other bytes by chance, and replay could not put the secret back. */
export const SHORTEST_FILLER = 6

/** What takes the place of a secret of that length in a binary body. */
export const textOfLength = (text: string, length: number): string =>
  standInOfLength(text, length) ??
  (length < SHORTEST_FILLER
    ? '*'.repeat(length)
    : `<${`r${sha256(text)}`.slice(0, length - 2).padEnd(length - 2, 'x')}>`)

const PRINTABLE_RUN = /(?<![!-~])[!-~]{17}[!-~]*/g

/** The lengths that the bytes before `start` may give: as one byte, a varint, or a big-endian pair. */
function lengthsBefore(text: string, start: number): number[] {
  const [first, last] = [text.charCodeAt(start - 2), text.charCodeAt(start - 1)]
  return [last, (first & 127) + last * 128, first * 256 + last].filter((length) => length >= 16)
}

/**
 * The bytes that give a string's length, and the bytes after the string, may be letters by chance. They would then hide
 * a token, or be taken for a part of it. `plain` is what `find` has found without regard to that.
 */
export function inCountedStrings<Found extends Span>(
  text: string,
  plain: Found[],
  find: (text: string) => Found[],
): Found[] {
  const apart = text.replace(PRINTABLE_RUN, (run: string, index: number) => {
    const fits = (start: number): boolean =>
      lengthsBefore(text, index + start).some((length) => [0, 1, 2].includes(run.length - start - length))
    const start = [1, 2, 3, 4].find(fits) ?? 0
    return run.slice(start).padStart(run.length)
  })
  return disjoint(apart === text ? plain : [...plain, ...find(apart)]).map((found) => {
    const lengths = lengthsBefore(text, found.start)
    const excess = [0, 1, 2].find((bytes) => lengths.includes(found.end - found.start - bytes)) ?? 0
    return { ...found, end: found.end - excess }
  })
}
