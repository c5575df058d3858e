// Takes the secrets out of what a cassette file holds, and lists where they were.
import type { Interaction } from '../http/messages.ts'
import { labelOf } from '../http/text/parts.ts'
import type { Doubt } from './finding/doubts.ts'
import type { Learned } from './known-secrets.ts'
import { learnSecrets, type LearningOptions } from './learning.ts'
import { maskValue } from './masking.ts'
import { LookAlikes } from './personal/look-alikes.ts'
import type { Policy } from './policy.ts'
import { Rewriter, type Report, type RewritingOptions } from './rewriting.ts'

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
  doubts: Doubt[]
  worthRemembering: Learned[]
  /** Takes the same secrets out of a byte string that the file holds beside its interactions. */
  redactValue: (text: string, report: (rule: string) => void, name?: string) => string
}

export function redact(
  interactions: readonly Interaction[],
  policy: Policy,
  options: LearningOptions,
  fromFirstPass?: RewritingOptions,
): Redacted {
  const knowledge = learnSecrets(interactions, policy, options)
  const rewriter = new Rewriter(knowledge, fromFirstPass ?? { inBinary: new Set() })
  const findings = new Map<string, Finding>()
  const reportFor =
    (interaction: number): Report =>
    (rule, part) => {
      const place = labelOf(part)
      findings.set(`${interaction} ${place}\n${rule}`, { interaction, place, rule })
    }
  const rewritten = rewriter.rewriteAll(reportFor)
  // Only rewriting shows which names have several values, and which values need a stand-in of their own length.
  const ambiguous = [...rewriter.possibleData].flatMap(([name, values]) => (values.size > 1 ? name : []))
  const inBinary = rewriter.issuedInBinary
  if (!fromFirstPass && ambiguous.length + inBinary.size > 0)
    return redact(interactions, policy, options, { fingerprinted: new Set(ambiguous), inBinary })
  const { rules } = policy
  return {
    interactions: rules?.personal ? new LookAlikes(rules).applyTo(rewritten, { reportFor }) : rewritten,
    doubts: knowledge.doubts,
    findings: [...findings.values()],
    worthRemembering: knowledge.worthRemembering,
    redactValue: (text, report, name) => maskValue(rewriter, text, report, name),
  }
}
