import type { Interaction } from '../http/messages.ts'
import type { PlainObject } from '../support/values.ts'
import type { Field } from './tree.ts'

/** How one tool lays out its recordings in a tree. The syntax, YAML or JSON, is the serializer's business. */
export interface Format {
  name: string
  recognises(tree: PlainObject): boolean
  /** The list that holds the interactions. */
  list(root: Field): Field
  /** Undefined for an entry that is no HTTP exchange. Such entries stay in the file. */
  read(entry: Field, root: Field): Interaction | undefined
  /** `like` is the entry that is being edited, whose layout is to be kept. */
  write(interaction: Interaction, like?: PlainObject): PlainObject
  /** The tree around `entries`. `previous` is empty for a new file. */
  assemble(previous: PlainObject, entries: unknown[], metadata: PlainObject): PlainObject
}
