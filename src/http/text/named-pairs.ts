// Compares two long lists of named values, such as the fields of two forms, without making a map of either.

/** Returns the next name and value of a list, or undefined at its end. */
export type NextField<T> = () => readonly [name: string, value: T] | undefined

/** The values of one name that have come on one side, and are waiting for those of the other side. */
interface Waiting<T> {
  side: number
  values: T[]
  taken: number
}

/**
 * Pairs the first value of each name on the left with the first on the right, and so on. Yields each pair that is not
 * the same, and last the values without a partner. Lists in much the same order need almost no memory.
 */
export function* unequalPairs<T>(
  nextLeft: NextField<T>,
  nextRight: NextField<T>,
  isSame: (left: T, right: T) => boolean,
): Generator<{ name: string; left?: T; right?: T }> {
  const waiting = new Map<string, Waiting<T>>()
  for (let left = nextLeft(), right = nextRight(); left ?? right; left &&= nextLeft(), right &&= nextRight()) {
    if (left && left[0] === right?.[0] && (waiting.size === 0 || !waiting.has(left[0]))) {
      if (!isSame(left[1], right[1])) yield { name: left[0], left: left[1], right: right[1] }
      continue
    }
    for (let side = 0; side < 2; side++) {
      const field = side === 0 ? left : right
      if (!field) continue
      const { 0: name, 1: value } = field
      const queue = waiting.get(name)
      if (!queue) waiting.set(name, { side, values: [value], taken: 0 })
      else if (queue.side === side) queue.values.push(value)
      else {
        const partner = queue.values[queue.taken++]!
        if (queue.taken === queue.values.length) waiting.delete(name)
        if (!isSame(value, partner))
          yield side === 0 ? { name, left: value, right: partner } : { name, left: partner, right: value }
      }
    }
  }
  for (const [name, { side, values, taken }] of waiting)
    for (const value of values.slice(taken)) yield side === 0 ? { name, left: value } : { name, right: value }
}
