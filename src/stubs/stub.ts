import type { HttpRequest } from '../http/messages.ts'
import { normalUrl, portOf } from '../http/url.ts'
import { must, wrongValue } from '../support/checks.ts'
import { ConfigurationError, isError } from '../support/errors.ts'
import { RequestPattern } from './pattern.ts'
import { checkAnswer, jsonAnswer, outcomeOf, type Outcome, type StubAnswer, type StubResponse } from './responses.ts'

type Step = (request: HttpRequest) => Outcome | Promise<Outcome>

let lastOrder = 0

function errorFrom(given: unknown): Error {
  const made: unknown =
    typeof given === 'function' ? new (given as new (message: string) => unknown)('Raised by a stub') : given
  if (typeof made === 'string') return new Error(made)
  if (!isError(made)) throw wrongValue('The argument of toRaise', 'an error, an error class or a message', given)
  return made
}

function timeoutOf({ uri }: HttpRequest): Error {
  const url = normalUrl(uri)
  const [address, port] = [url.host, Number(portOf(url))]
  return Object.assign(new Error(`connect ETIMEDOUT ${address}:${port}`), {
    errno: -110,
    code: 'ETIMEDOUT',
    syscall: 'connect',
    address,
    port,
  })
}

/** Answers requests of its kind, one step after the other. The last step repeats. It has no `then`, or `await` would hang. */
export class Stub extends RequestPattern {
  /** @internal */
  readonly order = ++lastOrder
  readonly #groups: { steps: Step[]; times: number }[] = []
  #answered = 0

  #add(...steps: Step[]): this {
    this.#groups.push({ steps, times: 1 })
    return this
  }

  /** Several answers, or a list, make a sequence. */
  toReturn(...answers: (StubAnswer | readonly StubAnswer[])[]): this {
    const all: unknown[] = answers.length === 0 ? [{}] : answers.flat()
    if (all.length === 0) throw new ConfigurationError('toReturn() needs a response, but got an empty list.')
    all.forEach(checkAnswer)
    return this.#add(
      ...all.map(
        (answer): Step =>
          (request) =>
            outcomeOf(answer, request),
      ),
    )
  }

  toReturnJson(data: (request: HttpRequest) => unknown, parts?: Omit<StubResponse, 'body'>): this
  toReturnJson(data: unknown, parts?: Omit<StubResponse, 'body'>): this
  toReturnJson(data: unknown, parts: Omit<StubResponse, 'body'> = {}): this {
    return this.toReturn(jsonAnswer(data, parts))
  }

  /** The connection fails with this error. */
  toRaise(error: Error | (new (message: string) => Error) | string): this {
    errorFrom(error)
    return this.#add(() => ({ kind: 'error', error: errorFrom(error) }))
  }

  /** Fails at once, with ETIMEDOUT. */
  toTimeout(): this {
    return this.#add((request) => ({ kind: 'error', error: timeoutOf(request) }))
  }

  /** Never answers, so that the client's own timeout fires. */
  toHang(): this {
    return this.#add(() => ({ kind: 'hang' }))
  }

  /** Repeats all that the call before it added. */
  times(count: number): this {
    must('a whole number, 1 or more', (value) => Number.isInteger(value) && Number(value) >= 1)(
      count,
      'The argument of times',
    )
    const group = this.#groups.at(-1)
    if (!group)
      throw new ConfigurationError(
        'times() repeats the answer before it. Call toReturn(), toRaise() or their like first.',
      )
    group.times = count
    return this
  }

  /** @internal */
  async answer(request: HttpRequest): Promise<Outcome> {
    let position = this.#answered++
    for (const { steps, times } of this.#groups) {
      if (position < steps.length * times) return await steps[position % steps.length]!(request)
      position -= steps.length * times
    }
    return await (this.#groups.at(-1)?.steps.at(-1)?.(request) ?? outcomeOf({}, request))
  }
}
