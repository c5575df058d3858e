// Random scripts of what a client and a server do, one act after the other. For a long run, and for other scripts:
// SCRIPT_RUNS=5000 SCRIPT_SEED=2 npm test -- test/differential/scripts
import fs from 'node:fs'
import { promisify } from 'node:util'
import { useCassette } from 'cassette-vcr'
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { text } from '../../support/clients.js'
import { temporaryLibrary } from '../../support/library.js'
import { expectNoConnection, listen, startServer } from '../../support/servers.js'
import { SCRIPTED_CLIENTS } from './clients.js'
import { FILLER, scriptedServerFor } from './servers.js'

const library = temporaryLibrary()
const RUNS = Number(process.env.SCRIPT_RUNS ?? 60)
const SEED = Number(process.env.SCRIPT_SEED ?? 1)

const weighted = (weights) =>
  fc.constantFrom(...Object.entries(weights).flatMap(([act, weight]) => Array(weight).fill(act)))
const size = fc.constantFrom(3, 3, 3, 40_000)
const exchange = fc.record({
  upload: fc.constantFrom('none', 'chunked', 'length'),
  sends: fc.array(size, { minLength: 1, maxLength: 3 }),
  readsLate: fc.boolean(),
  framing: fc.constantFrom('length', 'chunked', 'closing', 'none'),
  answers: fc.array(size, { maxLength: 3 }),
  /** By how much the body is longer than the server says. */
  surplus: fc.constantFrom(0, 0, 0, 0, 1, -1),
  /** 'send' and 'answer' are the next step of the request and of the response. 'hurry' is all of the rest in one packet. */
  acts: fc.array(weighted({ send: 6, answer: 6, hurry: 2, read: 1, abort: 1, stall: 1, close: 1, reset: 1 }), {
    maxLength: 10,
    size: 'max',
  }),
  /** Whether both sides then do what is left. */
  completes: fc.boolean(),
  closesWhenIdle: fc.boolean(),
})

/** undici fails an assertion of its own, also live, if the server closes while a large body is waiting to be read. */
const isSafeForFetch = ({ readsLate, answers }) => !readsLate || answers.every((length) => length < 100)
const scriptFor = (client) =>
  fc.array(client === 'fetch' ? exchange.filter(isSafeForFetch) : exchange, { minLength: 1, maxLength: 3 })

const sum = (sizes) => sizes.reduce((total, each) => total + each, 0)
const QUIET_TURNS = 40

/** Loopback has no latency, so all has happened once nothing has changed for some turns of the event loop. */
async function settled(seen) {
  let last
  for (let quiet = 0; quiet < QUIET_TURNS; quiet++) {
    await new Promise(setImmediate)
    const now = JSON.stringify(seen)
    if (now !== last) [last, quiet] = [now, 0]
  }
  return JSON.parse(last)
}

/** Resolves to what both ends have seen after each act. */
async function playExchange(plan, path, client, server) {
  const seen = { client: { bytes: 0 }, server: { bytes: 0 } }
  const answering = server.expect(
    { framing: plan.framing, length: Math.max(0, sum(plan.answers) - plan.surplus) },
    seen.server,
  )
  const asking = client.open(
    path,
    { ...plan, upload: plan.upload === 'length' ? sum(plan.sends) : plan.upload },
    seen.client,
  )
  const bytes = (length) => Buffer.alloc(length, FILLER)
  const toSend =
    plan.upload === 'none' ? [] : [...plan.sends.map((length) => () => asking.write(bytes(length))), asking.end]
  const toAnswer = [
    answering.head,
    ...plan.answers.map((length) => () => answering.data(bytes(length))),
    answering.finish,
  ]
  const onceAsked = (act) => () => answering.hasRequest() && act()
  const ACTS = {
    ...asking,
    send: () => toSend.shift()?.(),
    answer: onceAsked(() => toAnswer.shift()?.()),
    hurry: onceAsked(() => answering.together(() => toAnswer.splice(0).forEach((act) => act()))),
    ...Object.fromEntries(['stall', 'resume', 'close', 'reset'].map((name) => [name, onceAsked(answering[name])])),
  }
  const rest = plan.completes ? [...toSend.map(() => 'send'), 'hurry'] : []
  const steps = [{ act: 'open', ...(await settled(seen)) }]
  for (const act of [...plan.acts, 'resume', ...rest, 'read', 'abort', ...(plan.closesWhenIdle ? ['close'] : [])]) {
    ACTS[act]()
    steps.push({ act, ...(await settled(seen)) })
  }
  return steps
}

async function play(plans, name, server, url) {
  const client = await SCRIPTED_CLIENTS[name](url)
  const exchanges = []
  for (const [index, plan] of plans.entries()) exchanges.push(await playExchange(plan, `/${index}`, client, server))
  await client.close()
  await settled({})
  return exchanges
}

/**
 * What does not depend on when the answers come, as a replay gives them at once. What a client that reads late gets of a
 * broken exchange depends on just that.
 */
function outcomesOf(exchanges, plans) {
  return exchanges.map((steps, index) => {
    const { status, bytes, isWhole, error } = steps.at(-1).client
    const { readsLate, acts, surplus } = plans[index]
    const isBroken = surplus !== 0 || acts.some((act) => ['abort', 'close', 'reset'].includes(act))
    return readsLate && isBroken ? { status } : { status, bytes, isWhole, error }
  })
}

/** From then on, what each end has seen after an act depends on the sizes of buffers, and only outcomes are compared. */
const fillsBuffers = ({ readsLate, answers }) => readsLate && sum(answers) > 2 ** 14

const openHandles = () => process.getActiveResourcesInfo().filter((name) => /TCPSocket|Timeout/.test(name)).length

test.each(Object.keys(SCRIPTED_CLIENTS))(
  '%s: both ends see the same live and recording, and the client on replay',
  async (name) => {
    const server = scriptedServerFor(name)
    const { url } = await listen(server.server)
    const connections = promisify(server.server.getConnections.bind(server.server))
    const run = (plans) => play(plans, name, server, url)
    // fetch compiles its parser at first use, off the event loop.
    await text((await startServer()).url)

    async function check(plans) {
      fs.rmSync(library.file('demo'), { force: true })
      // Node itself leaves some HTTP/2 connections open, so what counts is to leave no more than live.
      const before = await connections()
      const live = await run(plans)
      const afterLive = await connections()
      const handles = openHandles() + afterLive - before
      const recording = await useCassette('demo', { recordNetworkErrors: true }, () => run(plans))
      expect(outcomesOf(recording, plans), 'while recording').toEqual(outcomesOf(live, plans))
      for (const [index, steps] of live.slice(0, [...plans.map(fillsBuffers), true].indexOf(true)).entries())
        for (const [at, step] of steps.entries())
          expect(recording[index][at], `while recording, request ${index}, act ${at}`).toEqual(step)
      const replayed = await expectNoConnection(() => useCassette('demo', { record: 'none' }, () => run(plans)))
      expect(outcomesOf(replayed, plans), 'on replay').toEqual(outcomesOf(live, plans))
      await settled({})
      expect(openHandles(), 'handles left open').toBeLessThanOrEqual(handles)
      expect((await connections()) - afterLive, 'connections left open').toBeLessThanOrEqual(afterLive - before)
    }
    await fc.assert(fc.asyncProperty(scriptFor(name), check), { seed: SEED, numRuns: RUNS })
  },
  120_000 + RUNS * 500,
)
