// Takes the secrets out of what a cassette file holds, and lists where they were.
import type { Interaction } from '../http/messages.ts'
import { labelOf } from '../http/text/parts.ts'
import type { Learned } from './known-secrets.ts'
import { learnSecrets, type LearningOptions } from './learning.ts'
import { maskValue } from './masking.ts'
import type { Policy } from './policy.ts'
import { Rewriter } from './rewriting.ts'

/** Where a secret was, and which rule found it. A finding never holds the secret. */
export interface Finding {
  /** The index in the list of interactions that was given. */
  interaction: number
  place: string
  rule: string
}

interface Redacted {
  interactions: Interaction[]
  findings: Finding[]
  worthRemembering: Learned[]
  /** Takes the same secrets out of a byte string that the file holds beside its interactions. */
  redactValue: (text: string, report: (rule: string) => void, name?: string) => string
}

export function redact(
  interactions: readonly Interaction[],
  policy: Policy,
  options: LearningOptions,
  fingerprinted?: ReadonlySet<string>,
): Redacted {
  const knowledge = learnSecrets(interactions, policy, options)
  const rewriter = new Rewriter(knowledge, { fingerprinted })
  const findings = new Map<string, Finding>()
  const rewritten = rewriter.rewriteAll((interaction) => (rule, part) => {
    const place = labelOf(part)
    findings.set(`${interaction} ${place}\n${rule}`, { interaction, place, rule })
  })
  // Only rewriting shows which names have several values. A second pass then tells those values apart.
  const ambiguous = [...rewriter.possibleData].flatMap(([name, values]) => (values.size > 1 ? name : []))
  if (!fingerprinted && ambiguous.length > 0) return redact(interactions, policy, options, new Set(ambiguous))
  return {
    interactions: rewritten,
    findings: [...findings.values()],
    worthRemembering: knowledge.worthRemembering,
    redactValue: (text, report, name) => maskValue(rewriter, text, report, name),
  }
}
