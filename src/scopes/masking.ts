import { maskFor, type Mask } from '../secrets/display.ts'
import { settings } from '../settings/configuration.ts'
import { ledgersIn, type Scope } from './scopes.ts'

/** Hides every secret that these scopes have come across. */
export function maskIn(scopes: readonly Scope[], historyLength = Infinity): Mask {
  const cassettes = scopes.flatMap(({ cassette }) => cassette ?? [])
  const requests = ledgersIn(scopes).flatMap(({ history }) =>
    history.slice(-historyLength).map((request) => ({ request })),
  )
  const traffic = [...cassettes.flatMap((cassette) => cassette.traffic), ...requests]
  return maskFor(
    traffic,
    settings().policy,
    cassettes.flatMap(({ secrecy }) => secrecy.registered),
  )
}
