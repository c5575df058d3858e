// Makes the servers in Playwright's `webServer` join each test's cassette.
import type { Node, ObjectExpression } from '@babel/types'
import { orUndefined } from '../../support/errors.ts'
import { linesFor, type Setup } from './setup.ts'
import { Source, stringIn, UnsafeEdit, type Addition } from './source.ts'

const PURPOSE = "a cassette for the app's server"
const PRELOAD: Addition = { keys: ['env', 'NODE_OPTIONS'], entry: '--import cassette-vcr/server', isSingle: true }
const NOT_NODE =
  /(?:^|[\s/])(?:python\d*|uvicorn|ruby|rails|bundle|php|go|cargo|java|mvnw?|gradlew?|dotnet|docker|bun|deno)(?:\s|$)/
const OPTIONS_TYPE = "<import('cassette-vcr/playwright').CassetteFixtureOptions>"

const listing = (host: string): Addition => ({ keys: ['use', 'cassetteOptions', 'appServers'], entry: host })

function serversIn(source: Source): ObjectExpression[] {
  const given = source.valueOf(source.config(), 'webServer')
  const all = given?.type === 'ArrayExpression' ? given.elements : [given]
  return all.flatMap((server) => (server ? source.objectIn(server) : []))
}

/** The names under which the tests may call a server. */
function hostsOf(source: Source, server: ObjectExpression): string[] {
  const urlIn = (node: Node | undefined): URL | null => URL.parse(stringIn(node) ?? '')
  const [port, base] = [source.find(server, 'port'), urlIn(source.find(source.config(), 'use', 'baseURL'))]
  const own =
    port?.type === 'NumericLiteral' ? new URL(`http://localhost:${port.value}`) : urlIn(source.find(server, 'url'))
  if (!own?.port) throw new UnsafeEdit("its server's address is computed")
  return [...new Set([own.host, ...(base?.port === own.port ? [base.host] : [])])]
}

/** Without the type, `next build` would reject the option. */
function typed(file: string, text: string): string {
  if (!file.endsWith('ts') || text.includes('CassetteFixtureOptions')) return text
  if (!text.includes('defineConfig(')) throw new UnsafeEdit(`it also needs the type ${OPTIONS_TYPE.slice(1, -1)}`)
  return text.replace('defineConfig(', `defineConfig${OPTIONS_TYPE}(`)
}

function joined(file: string, given: string): string {
  let source = new Source(file, given)
  const add = (object: ObjectExpression, addition: Addition): Source =>
    (source = new Source(file, source.add(object, addition)))
  for (const index of serversIn(source).keys()) {
    const server = serversIn(source)[index]!
    if (NOT_NODE.test(stringIn(source.find(server, 'command')) ?? '')) continue
    const hosts = hostsOf(source, server)
    add(server, PRELOAD)
    for (const host of hosts) add(source.config(), listing(host))
  }
  return source.text === given ? given : typed(file, source.text)
}

/** Both lines are added or neither, because a listed server that lacks the preload fails every test. */
export function joinWebServers(setup: Setup, file: string): void {
  const text = setup.read(file)
  const hasServer = /^(?!\s*(?:\/\/|\/?\*)).*\bwebServer\b/m.test(text)
  const isDone = orUndefined(() => new Source(file, text).strings().join())?.includes('cassette-vcr/server')
  if (!hasServer || isDone) return
  const lines = [`webServer: { ${linesFor(file, PRELOAD)} }`, linesFor(file, listing('localhost:3000'))]
  setup.edit(file, PURPOSE, lines, (before) => joined(file, before))
}
