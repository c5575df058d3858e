// A server that logs in when it starts uses that token in each test's requests. So the test's process has to know of it:
// to redact a real token, and to keep a replayed stand-in from the real API.
import { CassetteSecrets } from '../../cassette/cassette-secrets.ts'
import { adoptStandIns, replayedStandIns } from '../../cassette/replay/replayed-stand-ins.ts'

interface OwnTokens {
  learned: ReturnType<typeof CassetteSecrets.allLearned>
  replayed: [string, string][]
}

export const ownTokens = (): OwnTokens => ({ learned: CassetteSecrets.allLearned(), replayed: replayedStandIns() })

export function adoptTokens(tokens: unknown): void {
  const { learned, replayed } = tokens as OwnTokens
  CassetteSecrets.adoptLearned(learned)
  adoptStandIns(replayed)
}
