// Makes an app's server join the cassette of each test that sends it a request.
import { AsyncLocalStorage } from 'node:async_hooks'
import { randomUUID } from 'node:crypto'
import { URL } from 'node:url'
import type { Answerer, Exchange, PendingRequest } from '../../http/exchange.ts'
import { HttpHeaders } from '../../http/headers.ts'
import { formatTag, TAG_HEADER, type Tag } from '../../http/tag.ts'
import { isLocalhost, normalUrl, portOf } from '../../http/url.ts'
import { interceptFor, NOBODY } from '../../transport/intercept.ts'
import { listensOn } from '../../transport/internals/launches.ts'
import { watchIncoming, type InContext, type TaggedRequest } from '../../transport/joining/incoming.ts'
import { linkTo } from '../../transport/joining/owner-link.ts'
import { askOwner, remoteAnswerer } from '../../transport/joining/remote-answerer.ts'
import type { Invitation } from '../../transport/launching/environment.ts'
import { joinLaunches } from '../../transport/launching/launches.ts'
import { Patches } from '../../transport/patches.ts'
import { bypassNextCaches, waitForTurn } from './next-caches.ts'
import { ownTokens } from './own-tokens.ts'

/** A request from a test, and all the work that follows from it. */
interface Visit {
  tag: Tag
  /** Tells this test from those of all other processes. It is no secret. */
  test: string
  owner: Answerer
  /** It is given if the test has the option `childProcesses`. */
  invitation: Invitation | undefined
}

const visits = new AsyncLocalStorage<Visit | undefined>()

/** These keep tools from calling home on some days and not on others. */
const QUIET_VARIABLES = {
  npm_config_update_notifier: 'false',
  NEXT_TELEMETRY_DISABLED: '1',
  NUXT_TELEMETRY_DISABLED: '1',
  ASTRO_TELEMETRY_DISABLED: '1',
}
/** No variable turns these checks of Next.js off, and it does without their answers. */
const UPDATE_CHECK = /\/-\/package\/next\/dist-tags$/
const UPDATE_CHECK_AT_START = /^https:\/\/registry\.npmjs\.org\/(?:-\/npm\/v1\/security\/advisories\/bulk|next(?:\/|$))/

async function receive({ tag, target, ended }: TaggedRequest): Promise<InContext | undefined> {
  const { address, visit } = tag
  const { username: ticket, port } = new URL(address)
  const welcome = await askOwner(linkTo(address), 'arrive', ticket, visit, ownTokens())
  if (!welcome) return undefined
  await waitForTurn(target, ended)
  const owner = remoteAnswerer(() => linkTo(address), ticket)
  const context = { tag, test: `test-${port}-${ticket}`, owner, invitation: welcome.invitation }
  return (task) => visits.run(context, task)
}

function isForOwnServer({ head }: Exchange): boolean {
  const url = normalUrl(head.uri)
  return (isLocalhost(url) || /^(?:0\.0\.0\.0|\[::\])$/.test(url.host)) && listensOn(Number(portOf(url)))
}

/** Deals with the requests that are the server's own affair. A call to itself stays in the test that caused it. */
function withOwnRequests(answerer: Answerer, tag: Tag | undefined): Answerer {
  const sorted = <Pending extends PendingRequest>(pending: Pending): Pending => ({
    ...pending,
    answer(exchange) {
      const { uri } = exchange.head
      const isCheck = UPDATE_CHECK.test(uri) || (!tag && UPDATE_CHECK_AT_START.test(uri))
      if (!isCheck && !isForOwnServer(exchange)) return pending.answer(exchange)
      pending.cancel()
      if (isCheck) exchange.client.fail(new Error('Checks for updates are off under cassette-vcr/server.'))
      else exchange.forward(exchange.client, tag && new HttpHeaders([[TAG_HEADER, formatTag(tag)]]))
    },
  })
  return {
    ...answerer,
    begin: () => sorted(answerer.begin()),
    beginShortcut() {
      const shortcut = answerer.beginShortcut()
      return shortcut && sorted(shortcut)
    },
  }
}

/** Keeps the test's cassette in until `work` is done. Otherwise it would be a matter of luck whether that is recorded. */
function waitUntil({ address }: Tag, work: Promise<unknown>): void {
  const name = randomUUID()
  const held = askOwner(linkTo(address), 'hold', new URL(address).username, name)
  work.finally(() => held.then(() => askOwner(linkTo(address), 'release', name))).catch(console.error)
}

/** Next's own workers serve all tests. `next dev` runs `generateStaticParams` in one, as `next build` would. */
const isWorkerOfNext = (args: string[]): boolean => args.some((arg) => /[\\/]next[\\/]dist[\\/]/.test(arg))

export function joinTests(): void {
  for (const [name, value] of Object.entries(QUIET_VARIABLES)) process.env[name] ??= value
  const patches = new Patches(() => false)
  watchIncoming(patches, { receive, withoutTest: (task) => visits.run(undefined, task) })
  interceptFor((otherwise) => {
    const visit = visits.getStore()
    return withOwnRequests(visit?.owner ?? otherwise ?? NOBODY, visit?.tag)
  })
  const invite = (args: string[]): Invitation | undefined =>
    isWorkerOfNext(args) ? undefined : visits.getStore()?.invitation
  joinLaunches(patches, { MessagePort, invite, warn() {} })
  // Next documents this as the way in which a host runs the callbacks of `after()`.
  Reflect.set(globalThis, Symbol.for('@next/request-context'), {
    get() {
      const visit = visits.getStore()
      return visit && { waitUntil: (work: Promise<unknown>) => waitUntil(visit.tag, work) }
    },
  })
  bypassNextCaches(() => visits.getStore()?.test)
}
