// Turns a cassette's name into a safe path.
import { ConfigurationError } from '../support/errors.ts'
import { sha256 } from '../support/lazy.ts'

// File systems allow 255 bytes a segment, and Windows 260 characters for the whole path unless set up otherwise.
const LONGEST_SEGMENT = 120
const LONGEST_NAME = 200
export const WINDOWS_DEVICE = /^(?:con|prn|aux|nul|com\d|lpt\d)$/i

export const shortHash = (text: string): string => sha256(text).slice(0, 8)

function shortened(text: string, limit: number): string {
  if (Buffer.byteLength(text) <= limit) return text
  const start = Buffer.from(text).toString('utf8', 0, limit - 9)
  return `${start.replace(/[\ufffd/]+$/, '')}-${shortHash(text)}`
}

/** A cassette's path inside the library, without extension. Dots are replaced, so no name can leave the library. */
export function sanitizeName(name: string): string {
  // The Unicode pattern takes a millisecond to compile, so an ASCII name gets a simpler pattern.
  const unsafe = /^[ -~]*$/.test(name) ? /[^\w/-]+/g : new RegExp('[^\\p{Alphabetic}\\p{M}\\p{Nd}\\p{Pc}/-]+', 'gu')
  const segments = name
    .replace(unsafe, '_')
    .split('/')
    .filter((segment) => segment !== '')
    .map((segment) => (WINDOWS_DEVICE.test(segment) ? `${segment}_` : shortened(segment, LONGEST_SEGMENT)))
  if (segments.length === 0) throw new ConfigurationError("A cassette needs a name, such as 'users/list'.")
  return shortened(segments.join('/'), LONGEST_NAME)
}
