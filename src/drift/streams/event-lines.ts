// A stream of an unknown kind, with one event on each line.
import type { WithBody } from '../../http/codings.ts'
import { printJson } from '../../http/json.ts'
import { printable } from '../../support/text.ts'
import type { Noise } from '../noise.ts'
import { eventsIn } from './events.ts'

/** Returns undefined for a body that is not a stream of events. */
export function eventLinesOf(message: WithBody, noise: Noise): string | undefined {
  const lines = eventsIn(message)?.map(({ name, id, data, json }) => {
    const label = [name, id && `#${id}`].filter(Boolean).join(' ')
    return printable((label && `${label}: `) + (json === undefined ? noise.text(data) : printJson(noise.json(json))))
  })
  return lines?.length ? lines.join('\n') : undefined
}
