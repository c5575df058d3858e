// The secrets that this process has recorded. A token from one cassette's login is a secret in later cassettes too.
import type { Learned } from './known-secrets.ts'

/** This limit bounds the memory of a process that records without end, and the time that each save takes. */
const MOST_REMEMBERED = 1000

/** The secrets by value, oldest first. */
const learned = new Map<string, Learned>()

export function remember(secrets: readonly Learned[]): void {
  for (const { value, name, rule, issuedAs = learned.get(value)?.issuedAs } of secrets) {
    learned.delete(value)
    // The value is copied, because a slice would keep the whole body that it came from in memory.
    const copy = Buffer.from(value, 'latin1').toString('latin1')
    learned.set(copy, { value: copy, name, rule, issuedAs })
  }
  for (const oldest of learned.keys()) {
    if (learned.size <= MOST_REMEMBERED) break
    learned.delete(oldest)
  }
}

export const rememberedSecrets = (): Learned[] => [...learned.values()]
