// Decodes a text file as an editor may have saved it, and notices damage from version control.
import { isAscii, isUtf8 } from 'node:buffer'
import { FormatProblem } from '../tree.ts'
import { lineAt } from './yaml-read.ts'

function utf16Order(bytes: Buffer): 'le' | 'be' | undefined {
  const [first, second] = bytes
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return 'le'
  return (first === 0xfe && second === 0xff) || (first === 0 && second !== 0) ? 'be' : undefined
}

/** Decodes UTF-8 or UTF-16, with or without a byte-order mark. Any other encoding would be a guess. */
export function decodeText(bytes: Buffer): string {
  const order = utf16Order(bytes)
  if (order && bytes.length % 2 === 0) {
    const littleEndian = order === 'le' ? bytes : Buffer.from(bytes).swap16()
    return littleEndian.toString('utf16le').replace(/^\ufeff/, '')
  }
  if (isAscii(bytes)) return bytes.toString('latin1')
  const text = bytes.toString()
  if (isUtf8(bytes)) return text.startsWith('\ufeff') ? text.slice(1) : text
  throw new FormatProblem('it is neither UTF-8 nor UTF-16. Save it as UTF-8.', {
    line: lineAt(text, text.indexOf('\ufffd')),
  })
}

/** Throws for what version control leaves in place of a file's content. */
export function checkNotDamaged(text: string): void {
  if (text.startsWith('version https://git-lfs.')) {
    throw new FormatProblem("it is a Git LFS pointer, not the file itself. Run 'git lfs pull'.", { line: 1 })
  }
  const marker = text.includes('<<<<<<<') ? /^<{7}(?: |\r?$)/m.exec(text) : null
  if (marker) {
    throw new FormatProblem('it has merge conflict markers. Resolve the conflict.', {
      line: lineAt(text, marker.index),
    })
  }
}
