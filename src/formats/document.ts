// A cassette file as a whole: its interactions, and all that is needed to write it back with nothing lost.
import { isDeepStrictEqual } from 'node:util'
import type { Interaction } from '../http/messages.ts'
import { CassetteReadError } from '../support/errors.ts'
import { printable } from '../support/text.ts'
import { isPlainObject, mapStrings, setOwn, type PlainObject } from '../support/values.ts'
import type { Format } from './format.ts'
import { deserialize, serialize, unpack, type FileContent, type Serializer, type Syntax } from './serializers.ts'
import { fillTemplate, type Variables } from './template.ts'
import { Field, FormatProblem } from './tree.ts'
import { vcrFormat } from './vcr.ts'
import { lineOfPath } from './yaml-read.ts'

const FORMATS: Format[] = [vcrFormat]

export interface Entry {
  interaction: Interaction
  /** What the file has for this entry, and what that was read as. Missing for a new one. */
  source?: { node: PlainObject; interaction: Interaction; position: number }
}

export interface CassetteDocument {
  format: Format
  syntax: Syntax
  tree: PlainObject
  entries: Entry[]
  /** Entries of the file that are no HTTP exchange. */
  others: { node: unknown; position: number }[]
  metadata: PlainObject
  isTemplate: boolean
}

export interface ReadOptions {
  serializer?: Serializer | undefined
  variables?: Variables | undefined
}

/** The file is well-formed, but holds something else. Commands pass over such files in a folder. */
export class NotACassetteError extends CassetteReadError {}

const REMEDY = 'The file is unchanged. Mend it, or delete it to record again.'

export function emptyDocument(syntax: Syntax, format = vcrFormat): CassetteDocument {
  return { format, syntax, tree: {}, entries: [], others: [], metadata: {}, isTemplate: false }
}

/** Undefined for a blank file. */
export function parseDocument(bytes: Buffer, path: string, options: ReadOptions = {}): CassetteDocument | undefined {
  try {
    const { tree, syntax } = deserialize(bytes, options.serializer)
    if (tree === undefined) return undefined
    const filled = options.variables && fillTemplate(new Field(tree), options.variables)
    const format = isPlainObject(tree) ? FORMATS.find((candidate) => candidate.recognises(tree)) : undefined
    if (!format) {
      const Problem = typeof tree === 'object' ? NotACassetteError : CassetteReadError
      throw new Problem(path, `it is not a cassette: it has no http_interactions list. ${REMEDY}`, { line: 1 })
    }
    return { ...readTree(new Field(filled ?? tree), format), format, syntax, isTemplate: filled !== undefined }
  } catch (error) {
    if (!(error instanceof FormatProblem)) throw error
    const { at } = error
    const line =
      at && ('line' in at ? at.line : options.serializer ? undefined : lineOfPath(unpack(bytes).text, at.path))
    throw new CassetteReadError(path, `${printable(error.message)} ${REMEDY}`, { line })
  }
}

function readTree(root: Field, format: Format): Pick<CassetteDocument, 'tree' | 'entries' | 'others' | 'metadata'> {
  const entries: Entry[] = []
  const others: CassetteDocument['others'] = []
  for (const [position, field] of format.list(root).items().entries()) {
    const interaction = format.read(field, root)
    if (interaction) entries.push({ interaction, source: { node: field.map(), interaction, position } })
    else others.push({ node: field.value, position })
  }
  return { tree: root.map(), entries, others, metadata: root.get('metadata').map() }
}

const own = (map: PlainObject, key: string): unknown => (Object.hasOwn(map, key) ? map[key] : undefined)

/** Applies the change from `before` to `after` to `node`, and keeps whatever else `node` has. */
function patched(node: unknown, before: unknown, after: unknown): unknown {
  if (isDeepStrictEqual(before, after)) return node
  if (!isPlainObject(node) || !isPlainObject(before) || !isPlainObject(after)) return after
  const result: PlainObject = {}
  for (const key of new Set([...Object.keys(node), ...Object.keys(after)])) {
    const value = patched(own(node, key), own(before, key), own(after, key))
    if (value !== undefined) setOwn(result, key, value)
  }
  return result
}

function nodeOf({ interaction, source }: Entry, format: Format): unknown {
  if (!source) return format.write(interaction)
  if (source.interaction === interaction) return source.node
  return patched(source.node, format.write(source.interaction, source.node), format.write(interaction, source.node))
}

/**
 * Changes the text that is no part of an interaction: metadata, and the keys that we do not know.
 * `change` gets the name of the key, and the index of the entry that it is in.
 */
export function mapExtras(
  document: CassetteDocument,
  change: (text: string, key: string, entry?: number) => string,
): CassetteDocument {
  const { format, tree, metadata } = document
  const beyond = (node: unknown, known: unknown, key: string, entry?: number): unknown => {
    if (known === undefined) return mapStrings(node, (text) => change(text, key, entry))
    if (!isPlainObject(node) || !isPlainObject(known)) return node
    return Object.fromEntries(
      Object.entries(node).map(([name, item]) => [name, beyond(item, own(known, name), name, entry)]),
    )
  }
  const entries = document.entries.map((entry, index) => {
    if (!entry.source) return entry
    const { node, interaction } = entry.source
    return {
      ...entry,
      source: { ...entry.source, node: beyond(node, format.write(interaction, node), '', index) as PlainObject },
    }
  })
  return {
    ...document,
    entries,
    tree: beyond(tree, format.assemble({}, [], metadata), '') as PlainObject,
    metadata: beyond(metadata, undefined, 'metadata') as PlainObject,
  }
}

export function documentTree({ format, tree, entries, others, metadata }: CassetteDocument): PlainObject {
  const placed = entries.map((entry) => ({
    node: nodeOf(entry, format),
    position: entry.source?.position ?? Number.MAX_VALUE,
  }))
  const all = others.length > 0 ? [...placed, ...others].sort((a, b) => a.position - b.position) : placed
  return format.assemble(
    tree,
    all.map(({ node }) => node),
    metadata,
  )
}

export const serializeDocument = (document: CassetteDocument): FileContent =>
  serialize(documentTree(document), document.syntax)
