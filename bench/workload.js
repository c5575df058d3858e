export const LARGE_SIZE = 50e6
export const STREAM_EVENTS = 200

/** About 2 KB of JSON, different for each id. */
export const bodyFor = (id) =>
  JSON.stringify({
    id,
    items: Array.from({ length: 20 }, (_, index) => ({
      sku: `item-${id}-${index}`,
      name: `Product number ${index} of order ${id}`,
      price: (id * 31 + index * 17) % 1000,
      tags: ['new', 'in stock'],
    })),
  })

/** Bodies that repeat one small part. Each part's length in bytes divides `LARGE_SIZE`. */
export const PARTS = {
  'short lines': '1234567,abcdef,12.5\n',
  'CRLF lines': '123456,abcdef,12.5\r\n',
  'blank lines': 'abc\n\n',
  'NDJSON, not ASCII': '{"id":1,"a":"東1"}\n',
  escapes: '\x1b[1mabcd\x1b[0m\t"efg"\x7f\n',
}

const listOf = (length, make) => Array.from({ length }, (_, index) => make(index, index === length - 1))
const linesWith = (value) => listOf(500_000, (index, isLast) => `line ${index} of it ${value(isLast)}\n`).join('')

/** Requests of about 10 MB, as a type and a function that makes the body. `value` gives the value of each part. */
export const UPLOADS = {
  JSON: [
    'application/json',
    (value) =>
      `{"items":[${listOf(150_000, (id, isLast) => JSON.stringify({ id, name: `item number ${id}`, tags: ['a', 'b'], state: value(isLast) })).join(',')}]}`,
  ],
  'one JSON string': ['application/json', (value) => JSON.stringify({ text: linesWith(value) })],
  form: [
    'application/x-www-form-urlencoded',
    (value) => listOf(500_000, (index, isLast) => `field${index}=value+${value(isLast)}`).join('&'),
  ],
  text: ['text/plain', linesWith],
}

/** The same order on every run. */
export function shuffled(items) {
  const result = [...items]
  let state = 1
  for (let index = result.length - 1; index > 0; index--) {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0
    const other = state % (index + 1)
    ;[result[index], result[other]] = [result[other], result[index]]
  }
  return result
}
