// Encodes text in a legacy encoding. Ruby stores a body as Unicode text, beside the name of its original encoding.
import { TextDecoder } from 'node:util'

const tables = new Map<string, Map<string, Buffer> | undefined>()

/** Node decodes legacy encodings but cannot encode them, so the table is made by decoding every byte and pair. */
function tableFor(encoding: string): Map<string, Buffer> | undefined {
  let decoder
  try {
    decoder = new TextDecoder(encoding.replace(/^cp(?=125)/, 'windows-').replace(/^cp932$/, 'shift_jis'))
  } catch {
    return undefined
  }
  const table = new Map<string, Buffer>()
  const learn = (...bytes: number[]): boolean => {
    const character = decoder.decode(Uint8Array.from(bytes))
    const isOne = character.length === 1 && character !== '\ufffd'
    if (isOne && !table.has(character)) table.set(character, Buffer.from(bytes))
    return isOne
  }
  for (let first = 0; first < 256; first++) {
    if (!learn(first)) for (let second = 0x40; second < 256; second++) learn(first, second)
  }
  return table
}

/** Text that the encoding cannot hold stays UTF-8, as it does in Ruby's VCR. */
export function encodeText(text: string, rubyEncoding: string): Buffer {
  const encoding = rubyEncoding.toLowerCase()
  if (encoding === 'utf-16le') return Buffer.from(text, 'utf16le')
  if (encoding === 'utf-16be') return Buffer.from(text, 'utf16le').swap16()
  if (/^(?:|utf-?8|us-ascii|ascii-8bit|binary)$/.test(encoding) || !/[\u0080-\uffff]/.test(text))
    return Buffer.from(text)
  if (encoding === 'iso-8859-1') return Buffer.from(text, /[\u0100-\uffff]/.test(text) ? 'utf8' : 'latin1')
  if (!tables.has(encoding)) tables.set(encoding, tableFor(encoding))
  const bytes = Array.from(text, (character) => tables.get(encoding)?.get(character))
  return bytes.every((each) => each !== undefined) ? Buffer.concat(bytes) : Buffer.from(text)
}
