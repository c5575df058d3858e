// A cassette file as a whole: its interactions, and all that is needed to write it back with nothing lost.
import { isTooLarge } from '../http/codings.ts'
import type { Interaction } from '../http/messages.ts'
import { CassetteReadError } from '../support/errors.ts'
import { MAX_BODY_BYTES } from '../support/limits.ts'
import { formatSize, printable } from '../support/text.ts'
import type { PlainObject } from '../support/values.ts'
import type { Format } from './format.ts'
import { goVcrFormat } from './tools/go-vcr.ts'
import { harFormat } from './tools/har.ts'
import { nockFormat } from './tools/nock.ts'
import { deserialize, unpack, type Serializer, type Syntax } from './serializers.ts'
import { fillTemplate, type Variables } from './template.ts'
import { Field, FormatProblem } from './tree.ts'
import { checkRubyEnding, vcr1Format, vcrFormat } from './tools/vcr.ts'
import { vcrpyFormat } from './tools/vcrpy.ts'
import { lineOfPath } from './syntax/yaml-read.ts'

const FORMATS: Format[] = [vcrFormat, goVcrFormat, vcrpyFormat, harFormat, vcr1Format, nockFormat]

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
  /** Entries that cannot be replayed. They stay in the file, and may hold secrets. */
  inert: Entry[]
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
  return { format, syntax, tree: {}, entries: [], inert: [], metadata: {}, isTemplate: false }
}

/** Undefined for a blank file. */
export function parseDocument(bytes: Buffer, path: string, options: ReadOptions = {}): CassetteDocument | undefined {
  try {
    const { tree, syntax } = deserialize(bytes, options.serializer)
    if (tree === undefined) return undefined
    const filled = options.variables && fillTemplate(new Field(tree), options.variables)
    const format = FORMATS.find((candidate) => candidate.recognises(tree))
    if (!format) {
      const Problem = typeof tree === 'object' ? NotACassetteError : CassetteReadError
      throw new Problem(
        path,
        `it is not a cassette: it has no http_interactions list, nor the layout of another recorder. ${REMEDY}`,
        { line: 1 },
      )
    }
    // JSON that is cut off does not parse, but YAML often does.
    if (format === vcrFormat && syntax === 'yaml') checkRubyEnding(new Field(tree))
    return { ...readTree(new Field(filled ?? tree), format), format, syntax, isTemplate: filled !== undefined }
  } catch (error) {
    if (!(error instanceof FormatProblem)) throw error
    const { at } = error
    const line =
      at && ('line' in at ? at.line : options.serializer ? undefined : lineOfPath(unpack(bytes).text, at.path))
    throw new CassetteReadError(path, `${printable(error.message)} ${error.remedy ?? REMEDY}`, { line })
  }
}

function readTree(root: Field, format: Format): Pick<CassetteDocument, 'tree' | 'entries' | 'inert' | 'metadata'> {
  const entries: Entry[] = []
  const inert: Entry[] = []
  for (const [position, field] of format.list(root).items().entries()) {
    const interaction = format.read(field, root)
    if ([interaction.request, interaction.response].some(isTooLarge))
      throw field.problem(`has a body that is, or unpacks to, more than the limit of ${formatSize(MAX_BODY_BYTES)}`)
    const list = format.isInert?.(field) ? inert : entries
    list.push({ interaction, source: { node: field.map(), interaction, position } })
  }
  return {
    tree: root.isMap ? root.map() : {},
    entries,
    inert,
    metadata: format === vcrFormat ? root.get('metadata').map() : {},
  }
}
