import { expect } from 'vitest'

const percent = (secret) => Array.from(Buffer.from(secret), (byte) => `%${byte.toString(16).padStart(2, '0')}`).join('')
const unicodeEscaped = (text) =>
  text.replace(/[^ -~]/g, (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`)

/** Ways in which a client or server may spell a secret. */
export const ENCODINGS = {
  raw: (secret) => secret,
  'percent-encoded': encodeURIComponent,
  'percent-encoded in lower case': (secret) =>
    encodeURIComponent(secret).replace(/%../g, (escape) => escape.toLowerCase()),
  'percent-encoded throughout': percent,
  'percent-encoded twice': (secret) => encodeURIComponent(encodeURIComponent(secret)),
  'form-encoded': (secret) => new URLSearchParams({ a: secret }).toString().slice(2),
  'JSON-escaped': (secret) => unicodeEscaped(JSON.stringify(secret).slice(1, -1)).replaceAll('/', '\\/'),
  'HTML-escaped': (secret) => secret.replace(/[^\w]/gu, (character) => `&#${character.codePointAt(0)};`),
  ...Object.fromEntries(
    [0, 1, 2].map((shift) => [
      `base64 at ${shift}`,
      (secret) => Buffer.from(`${'user:'.slice(0, 3 + shift)}${secret}:tail`).toString('base64'),
    ]),
  ),
  base64url: (secret) => Buffer.from(`a${secret}?>?>`).toString('base64url'),
  'base64 in a query': (secret) => encodeURIComponent(Buffer.from(`ab${secret}?>?>`).toString('base64')),
}

/** The part of a base64 spelling that does not depend on what stands around the secret. */
const base64Cores = (secret) =>
  [0, 1, 2].flatMap((shift) =>
    ['base64', 'base64url'].map((alphabet) =>
      Buffer.from(' '.repeat(shift) + secret)
        .toString(alphabet)
        .slice(4, -4),
    ),
  )

export function expectNoTrace(text, secret) {
  const forms = [
    ...Object.values(ENCODINGS).map((encode) => encode(secret)),
    ...base64Cores(secret).flatMap((core) => [core, encodeURIComponent(core)]),
  ]
  expect(forms.filter((form) => text.includes(form))).toEqual([])
}

/** The same numbers on every run. */
export function seededRandom(seed) {
  let state = seed
  const below = (limit) => {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0
    return Math.floor((state / 2 ** 32) * limit)
  }
  const pick = (items) => items[below(items.length)]
  const many = (length, make) => Array.from({ length }, make)
  return { below, pick, many, text: (length, alphabet) => many(length, () => pick(Array.from(alphabet))).join('') }
}
