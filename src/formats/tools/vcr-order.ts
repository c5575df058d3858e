// The came_after of an interaction: what each part of its answer followed, in lines such as "chunk 2: request 5, 25 ms".
import type { Cause, Interaction } from '../../http/messages.ts'
import type { Field } from '../tree.ts'

const LINE = /^(?:(head|end)|(chunk|message) (\d+)): (?:request|(end) of|part (\d+) of) (\d+), (\d+) ms$/

const lineFor = (part: string, { id, step, delay }: Cause): string =>
  `${part}: ${step === 0 ? 'request' : step === Infinity ? 'end of' : `part ${step} of`} ${id}, ${delay} ms`

export function writeOrder({ after, endAfter, response, messages }: Interaction): string[] | undefined {
  const linesFor = (part: string, causes: Cause[] = []): string[] => causes.map((cause) => lineFor(part, cause))
  const lines = [
    ...linesFor('head', after),
    ...(response?.chunks ?? []).flatMap((chunk, index) => linesFor(`chunk ${index + 1}`, chunk.after)),
    ...(messages ?? []).flatMap((message, index) => linesFor(`message ${index + 1}`, message.after)),
    ...linesFor('end', endAfter),
  ]
  return lines.length > 0 ? lines : undefined
}

/** A line has no effect if an edit has removed the chunk or message that it is about. */
export function readOrder(lines: Field, interaction: Interaction): void {
  for (const field of lines.items()) {
    const found = LINE.exec(field.text())
    if (!found) throw field.problem("must be a line such as 'head: request 2, 25 ms'")
    const { 1: kind = found[2], 3: number, 4: end, 5: step, 6: id, 7: delay } = found
    const cause = { id: Number(id), step: end ? Infinity : Number(step ?? 0), delay: Number(delay) }
    const list = kind === 'chunk' ? interaction.response?.chunks : interaction.messages
    const owner = kind === 'head' ? interaction : list?.[Number(number) - 1]
    if (kind === 'end') (interaction.endAfter ??= []).push(cause)
    else if (owner) (owner.after ??= []).push(cause)
  }
}
