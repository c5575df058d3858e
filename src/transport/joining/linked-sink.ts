// A response on its way over a link.
import type { ResponseSink } from '../../http/exchange.ts'
import { isBlocked } from '../../support/clock.ts'
import { readFrom, writerOn } from './flow.ts'
import type { Channel } from './link.ts'
import { LinkedPeer, share } from './linked-peer.ts'
import { describeError, reviveError, type SentError } from './messages.ts'

/** Makes a sink that sends its calls to the other side. `onOver` runs at the call that ends the response. */
export function sinkOn(channel: Channel, speaksHttp2: boolean, onOver = (): void => {}): ResponseSink {
  return {
    connected: (mock) => channel.send('connected', mock),
    inform: (head) => channel.send('inform', head),
    start: (head) => channel.send('start', head),
    write: writerOn(channel),
    end(trailers, isOverrun) {
      channel.send('end', trailers, isOverrun)
      onOver()
    },
    fail(error) {
      channel.send('fail', describeError(error))
      onOver()
    },
    hangUp() {
      channel.send('hangUp')
      onOver()
    },
    upgrade(head, peer) {
      const own = channel.link.open()
      channel.send('upgrade', head, own.id)
      share(peer, own)
      onOver()
    },
    goAway(frame) {
      channel.send('goAway', frame)
      return speaksHttp2
    },
  }
}

/** Gives `sink` the calls that the other side makes on its `sinkOn`. `onOver` runs before the call that ends the response. */
export function feed(
  channel: Channel,
  sink: ResponseSink,
  onOver = (): void => {},
  revive: (sent: SentError) => Error = reviveError,
): void {
  readFrom(channel, (chunk, done) => {
    const backlog = sink.write(chunk)
    if (backlog && !isBlocked()) void backlog.then(done)
    else done()
  })
  channel.on({
    connected: (mock) => sink.connected(mock),
    inform: (head) => sink.inform(head),
    start: (head) => sink.start(head),
    goAway: (frame) => void sink.goAway?.(frame),
    end(trailers, isOverrun) {
      onOver()
      sink.end(trailers, isOverrun)
    },
    fail(error) {
      onOver()
      sink.fail(revive(error))
    },
    hangUp() {
      onOver()
      sink.hangUp()
    },
    upgrade(head, id) {
      const peer = new LinkedPeer(channel.link.open(id))
      onOver()
      sink.upgrade(head, peer)
    },
  })
}
