// Reads queries and bodies as trees, which can be compared with the object in a pattern.
import type * as Xml from '@rgrove/parse-xml'
import { jsonIn, parseBody } from '../http/body.ts'
import { fromByteString } from '../http/bytes.ts'
import { mediaType } from '../http/headers.ts'
import type { JsonValue } from '../http/json.ts'
import type { HttpRequest } from '../http/messages.ts'
import { parseQuery, type QueryPair } from '../http/url.ts'
import { orUndefined } from '../support/errors.ts'
import { loadedLate } from '../support/lazy.ts'

const xml = loadedLate(() => require('@rgrove/parse-xml') as typeof Xml)

type Tree = Map<string, JsonValue>

/** One way to read a query or body. In a `loose` reading all values are text, so an expected 1 matches '1'. */
export interface Reading {
  value: JsonValue
  loose: boolean
}

/** The values of a repeated key become a list. */
function addValue(tree: Tree, key: string, value: JsonValue): void {
  const known = tree.get(key)
  if (Array.isArray(known)) known.push(value)
  else tree.set(key, known === undefined ? value : [known, value])
}

export function flatTree(pairs: readonly QueryPair[]): Tree {
  const tree: Tree = new Map()
  for (const [key, value] of pairs) addValue(tree, key, value)
  return tree
}

const DEEPEST_BRACKETS = 20

function addNested(tree: Tree, [key = '', ...rest]: string[], value: string): void {
  if (rest.length === 0) return addValue(tree, key, value)
  const known = tree.get(key)
  if (rest[0] !== '')
    return addNested(known instanceof Map ? known : (tree.set(key, new Map()).get(key) as Tree), rest, value)
  const list = Array.isArray(known) ? known : (tree.set(key, []).get(key) as JsonValue[])
  if (rest.length === 1) return void list.push(value)
  // In `a[][x]=1&a[][x]=2`, a key that the last item has already starts the next item.
  const last = list.at(-1)
  if (!(last instanceof Map) || (rest.length === 2 && last.has(rest[1]!))) list.push(new Map())
  addNested(list.at(-1) as Tree, rest.slice(1), value)
}

/** Returns two readings: in the first `a[b]` is a nested key, and in the second it is a plain key. */
export function readingsOfPairs(pairs: readonly QueryPair[]): Reading[] {
  const nested: Tree = new Map()
  for (const [key, value] of pairs) {
    const steps = /^[^[\]]+(?:\[[^[\]]*\])+$/.test(key) ? key.replaceAll(']', '').split('[') : [key]
    addNested(nested, steps.length > DEEPEST_BRACKETS ? [key] : steps, value)
  }
  return [nested, flatTree(pairs)].map((value) => ({ value, loose: true }))
}

/** Attributes and children alike become keys. An element that has only text is that text. */
function fromElement({ attributes, children, text }: Xml.XmlElement): JsonValue {
  const tree: Tree = new Map(Object.entries(attributes))
  const elements = children.filter((child) => child instanceof xml().XmlElement)
  for (const child of elements) addValue(tree, child.name, fromElement(child))
  if (elements.length > 0) return tree
  return tree.size === 0 ? text : text === '' ? tree : tree.set('#text', text)
}

function readingsOfXml(text: string): Reading[] {
  const { root } = xml().parseXml(text)
  return root ? [{ value: new Map([[root.name, fromElement(root)]]), loose: true }] : []
}

/** Returns no reading if the body is not what its Content-Type says. */
export function readingsOfBody(request: HttpRequest): Reading[] {
  const body = parseBody(request)
  if (body.kind === 'json') return [{ value: body.value, loose: false }]
  if (body.kind === 'form') return readingsOfPairs(body.fields)
  if (body.kind === 'multipart')
    return readingsOfPairs(body.parts.map(({ name, content }) => [name, fromByteString(content.toString('latin1'))]))
  const type = mediaType(request.headers)
  if (/[/+]xml$/.test(type)) return orUndefined(() => readingsOfXml(body.bytes.toString())) ?? []
  if (type.includes('json')) return []
  // The body may still be JSON or a form, as fetch labels any string text/plain.
  const value = jsonIn(body.bytes)
  return value instanceof Map || Array.isArray(value)
    ? [{ value, loose: false }]
    : readingsOfPairs(parseQuery(body.bytes.toString('latin1')))
}
