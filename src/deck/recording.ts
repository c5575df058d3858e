// Forwards a request and puts what comes back in a cassette.
import { Capture } from '../cassette/capture.ts'
import type { InsertedCassette } from '../cassette/inserted.ts'
import { play, type Listener } from '../cassette/playback.ts'
import { RelaySink, type Exchange, type ResponseSink } from '../http/exchange.ts'
import { meansUnreachable } from '../http/failures.ts'
import { normalUrl, originOf } from '../http/url.ts'
import { cautiousUri } from '../secrets/display.ts'
import { toError, warn } from '../support/errors.ts'
import { MAX_BODY_BYTES } from '../support/limits.ts'
import { formatSize } from '../support/text.ts'
import { settings } from './configuration.ts'
import { isStream, type Flight } from './flight.ts'
import { logLine } from './log.ts'

/** Gives a failure to reach the host to `rescue`, and not to the client. */
class Rescuing extends RelaySink {
  readonly #rescue: (error: Error) => void

  constructor(next: ResponseSink, rescue: (error: Error) => void) {
    super(next)
    this.#rescue = rescue
  }

  override fail(error: Error): void {
    if (meansUnreachable(error)) this.#rescue(error)
    else super.fail(error)
  }
}

async function replayExpired(
  exchange: Exchange,
  cassette: InsertedCassette,
  client: Listener,
  error: Error,
): Promise<void> {
  const match = cassette.tape.find({ ...exchange.head, body: await exchange.body.whole() })
  if (!match) return client.fail(error)
  await play(match.take(), client, cassette.options.speed)
}

export function record(exchange: Exchange, cassette: InsertedCassette, flight: Flight, client: Listener): void {
  const warnOfLoss = (what: string): void => warn(`${logLine(exchange.head)} ${what}`)
  const capture = new Capture(exchange, client, (interaction) => {
    if (interaction && cassette.record(flight.order, interaction))
      return flight.view.scopes.find((scope) => scope.cassette === cassette)?.watcher?.onRecorded(interaction)
    warnOfLoss(`is not recorded in ${cassette.path}: a body is over the limit of ${formatSize(MAX_BODY_BYTES)}.`)
  })
  exchange.onAbort(() => capture.cut())

  flight.onGiveUp = (head) => {
    const advice = 'Await it before ejecting.'
    if (head) capture.cut()
    else capture.discard()
    if (!head)
      warnOfLoss(
        `had no response when ${cassette.path} was ejected, and is not recorded. ${advice} Or raise ejectTimeout.`,
      )
    else if (!isStream(head))
      warnOfLoss(`had not ended when ${cassette.path} was ejected, and is recorded as far as it went. ${advice}`)
  }

  if (!cassette.isExpired) return exchange.forward(capture)
  exchange.forward(
    new Rescuing(capture, (error) => {
      if (capture.hasResponse) return capture.fail(error)
      capture.discard()
      cassette.keepOldRecording(originOf(normalUrl(cautiousUri(exchange.head, settings().policy))))
      replayExpired(exchange, cassette, client, error).catch((fault: unknown) => client.fail(toError(fault)))
    }),
  )
}
