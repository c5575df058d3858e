import { wrongValue } from './checks.ts'

/** Milliseconds, or a number with a unit: `'500ms'`, `'30s'`, `'15m'`, `'12h'`, `'7d'`, `'2w'`. */
export type Duration = number | string

const UNITS: Record<string, number> = { ms: 1, s: 1e3, m: 6e4, h: 36e5, d: 864e5, w: 6048e5 }

export function toMilliseconds(value: unknown, name: string): number {
  if (typeof value === 'number' && value >= 0) return value
  const parts = typeof value === 'string' ? /^(\d+(?:\.\d+)?) ?(ms|[smhdw])$/.exec(value.trim()) : null
  const expected = typeof value === 'number' ? 'milliseconds, 0 or more' : "a duration such as '30s', '12h' or '7d'"
  if (!parts) throw wrongValue(name, expected, value)
  return Number(parts[1]) * UNITS[parts[2]!]!
}

export function formatAge(milliseconds: number): string {
  const unit = ['d', 'h', 'm'].find((name) => milliseconds >= UNITS[name]!) ?? 's'
  return `${Math.max(0, Math.floor(milliseconds / UNITS[unit]!))}${unit}`
}
