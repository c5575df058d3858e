// Changes the text in a part of a file whose layout we do not understand, as such a part may hold secrets too.
import { fromByteString, toByteString } from '../http/bytes.ts'
import { decode, encode } from '../http/codings.ts'
import { HttpHeaders } from '../http/headers.ts'
import { Verbatim } from '../http/json.ts'
import { isList, isPlainObject, type PlainObject } from '../support/values.ts'
import { Binary, BodyFile, mapItems, mapValues } from './tree.ts'

/** Changes a byte string. `name` is the header, field or key that the string is under. */
type ChangeText = (text: string, name: string, isNumber?: boolean) => string

const CODINGS = ['gzip', 'deflate', 'br', 'zstd'].map((coding) => new HttpHeaders([['Content-Encoding', coding]]))

function changedBytes(bytes: Buffer, name: string, change: ChangeText): Buffer {
  const coding = CODINGS.find((each) => decode(each, bytes)?.length)
  const text = (coding ? decode(coding, bytes)! : bytes).toString('latin1')
  const changed = change(text, name)
  if (changed === text) return bytes
  return coding ? encode(coding, Buffer.from(changed, 'latin1')) : Buffer.from(changed, 'latin1')
}

function changedValue(map: PlainObject, key: string, name: string, change: ChangeText): unknown {
  const value = map[key]
  if (typeof value === 'string' && (key === 'base64_string' || (key === 'text' && map['encoding'] === 'base64'))) {
    const bytes = Buffer.from(value, 'base64')
    const changed = changedBytes(bytes, key, change)
    return changed === bytes ? mapLooseText(value, key, change) : changed.toString('base64')
  }
  if (key !== 'value' || typeof map['name'] !== 'string') return mapLooseText(value, key, change)
  return mapLooseText(value, name === 'cookies' ? `cookie_${map['name']}` : map['name'], change)
}

/** Returns `node` itself if nothing changed. */
export function mapLooseText(node: unknown, name: string, change: ChangeText): unknown {
  if (typeof node === 'string' || typeof node === 'number' || node instanceof Verbatim) {
    const text = toByteString(String(node))
    const changed = change(text, name, typeof node !== 'string')
    return changed === text ? node : fromByteString(changed)
  }
  if ((node instanceof Binary || node instanceof BodyFile) && node.bytes) {
    const bytes = changedBytes(node.bytes, name, change)
    return bytes === node.bytes ? node : node instanceof Binary ? new Binary(bytes) : new BodyFile(node.name, bytes)
  }
  if (isPlainObject(node)) return mapValues(node, (key) => changedValue(node, key, name, change))
  if (!isList(node)) return node
  return mapItems(node, (item, index) => {
    // Headers may be a list of pairs, or of names and values in turn.
    const previous = node[index - 1]
    const isHeaderValue = index % 2 === 1 && /headers$/i.test(name) && typeof previous === 'string'
    return mapLooseText(item, isHeaderValue ? previous : name, change)
  })
}
