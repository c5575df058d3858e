// The interface that each tool's file format implements.
import type { Interaction } from '../http/messages.ts'
import type { PlainObject } from '../support/values.ts'
import type { Syntax } from './serializers.ts'
import type { Field } from './tree.ts'

/** How one tool lays out its recordings in a tree. The syntax, YAML or JSON, is the serializer's business. */
export interface Format {
  name: string
  recognises(tree: unknown): boolean
  /** The list that holds the interactions. */
  list(root: Field): Field
  read(entry: Field, root: Field): Interaction
  /** For an entry that cannot be replayed, such as a request that a browser blocked. It stays in the file. */
  isInert?(entry: Field): boolean
  /** Missing for a format that is only read. */
  writer?: FormatWriter
}

export interface WriteOptions {
  prettyJson?: boolean
}

export interface FormatWriter {
  /** A quick way to tell that an entry has no key that we do not know. It may say false for any. */
  hasOnlyKnownKeys?(entry: unknown): boolean
  /** Whether the format has a way to say all that matters of this interaction. */
  holds(interaction: Interaction, syntax: Syntax): boolean
  /** `like` is the entry that is being edited, whose layout is to be kept. */
  write(interaction: Interaction, like?: PlainObject, options?: WriteOptions): PlainObject
  /** The tree around `entries`. `previous` is empty for a new file. */
  assemble(previous: PlainObject, entries: unknown[], metadata: PlainObject): PlainObject
}
