// Ids that a server repeats. It answers under the id that the client chose.
// Where matching lets that differ from the recording, so must the answer.
import { jsonIn } from '../../http/body.ts'
import { ExactNumber, jsonDifferences, printJson, type JsonValue } from '../../http/json.ts'
import type { SocketMessage } from '../../http/messages.ts'
import { escapeRegExp } from '../../support/text.ts'

const isScalar = (value: JsonValue | undefined): value is string | ExactNumber =>
  typeof value === 'string' || value instanceof ExactNumber

/** Puts this run's ids in the place of the recorded ones in a WebSocket's replayed messages. */
export class Echoes {
  /** By field name, from the recorded value to this run's. Both are JSON. */
  readonly #fields = new Map<string, Map<string, string>>()

  learn(stored: SocketMessage, live: SocketMessage): void {
    if (stored.data.equals(live.data)) return
    for (const { path, left, right } of jsonDifferences(jsonIn(stored.data), jsonIn(live.data))) {
      const name = /\.([\w$]+)$/.exec(path)?.[1]
      if (name === undefined || !isScalar(left) || !isScalar(right)) continue
      this.#fields.set(
        name,
        (this.#fields.get(name) ?? new Map<string, string>()).set(printJson(left), printJson(right)),
      )
    }
  }

  applyTo(message: SocketMessage): SocketMessage {
    if (message.type !== 'text' || this.#fields.size === 0) return message
    const names = Array.from(this.#fields.keys(), escapeRegExp).join('|')
    const field = new RegExp(String.raw`("(${names})"\s*:\s*)("(?:[^"\\]|\\.){0,1000}"|-?\d[\d.eE+-]*)`, 'g')
    const text = message.data
      .toString()
      .replace(
        field,
        (_, lead: string, name: string, value: string) => lead + (this.#fields.get(name)!.get(value) ?? value),
      )
    return { ...message, data: Buffer.from(text) }
  }
}
