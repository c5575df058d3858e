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
