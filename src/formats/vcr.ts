// Ruby VCR's layout, which is also ours. docs/file-format.md describes the keys that we add.
import { version } from '../support/version.ts'
import { compact } from './fields.ts'
import type { Format } from './format.ts'
import { readVcrEntry } from './vcr-read.ts'
import { writeVcrEntry } from './vcr-write.ts'

const FORMAT_VERSION = 1

export const vcrFormat: Format = {
  name: 'vcr',
  recognises: (tree) => 'http_interactions' in tree || 'format_version' in tree,

  list(root) {
    const field = root.get('format_version')
    const found = field.number(FORMAT_VERSION)
    if (found > FORMAT_VERSION) {
      throw field.problem(`is ${found}, and this release reads up to ${FORMAT_VERSION}. Upgrade cassette-vcr`)
    }
    return root.get('http_interactions').required()
  },

  read: readVcrEntry,
  write: writeVcrEntry,

  assemble(previous, entries, metadata) {
    const content = compact({ http_interactions: entries, metadata: Object.keys(metadata).length > 0 && metadata })
    if ('http_interactions' in previous) return { ...previous, ...content }
    return { format_version: FORMAT_VERSION, ...content, recorded_with: `cassette-vcr ${version}` }
  },
}
