// Builds dist/. The code is CommonJS, which Jest can load as it is. `import` gets a thin wrapper around the same
// files, so that both ways of loading share one state.
import { execFileSync } from 'node:child_process'
import fs from 'node:fs'
import { createRequire } from 'node:module'
import path from 'node:path'
import { build } from 'rolldown'
import { cachedChunks } from './cached-chunks.js'
import { lateChunks } from './late-chunks.js'
import { plainLinks } from './plain-links.js'

const require = createRequire(import.meta.url)
const { version } = require('../package.json')
process.chdir(path.dirname(require.resolve('../package.json')))

const runners = (...names) => Object.fromEntries(names.map((name) => [name, `src/runners/${name}.ts`]))
const COMMON_JS = {
  index: 'src/index.ts',
  ...runners('node-test', 'jest', 'mocha', 'cucumber', 'playwright', 'bun', 'deno', 'vitest-bridge'),
}
// Vitest cannot be loaded with require.
const MODULES = runners('vitest', 'vitest-setup')

const isPackage = (id) => !id.startsWith('.') && !path.isAbsolute(id) && !id.startsWith('src/')
const shared = {
  platform: 'node',
  transform: {
    target: 'node20.19',
    define: { PACKAGE_VERSION: JSON.stringify(version) },
    // The global is a getter, which shows in a profile.
    inject: { Buffer: ['node:buffer', 'Buffer'] },
  },
}
const typesOf = (source, extension) =>
  `export * from '${source.replace('src/', './types/').replace(/ts$/, extension)}'\n`

/** One such character doubles the size of a source in memory, and slows its reading. */
function escapeBeyondAscii(chunk) {
  chunk.code = chunk.code.replace(
    /[\u0080-\uffff]/g,
    (each) => `\\u${each.charCodeAt(0).toString(16).padStart(4, '0')}`,
  )
}

/** These and what they import. native.cjs loads before the wiring has finished, so the class that it extends is here. */
const LIBRARY =
  /src.(?:api.(?!program)|answering.answer|transport.(?:open-exchange|incoming-body|http2-functions|\w+.(?:agent|fetch-sink)))/

/** What a replay with fetch does not run. At their top level, these may not take anything that a test could replace. */
const LATE = {
  http1: `transport/wire/(http1-|outbox|request-reader) transport/clients/take-over
    transport/neighbours/mock-agents transport/upstream/routes`,
  http2: 'transport/(wire/http2-|upstream/http2-upstream)',
  recording: `answering/(capture|recording) cassette/merging library/lock secrets/finding/doubts
    formats/(editing|loose-text|packaging/body-files|syntax/yaml-write|tools/(foreign|vcr-write))
    transport/upstream/(agent-socket|http1-upstream)`,
  rare: `answering/(miss|request-hooks|stub-playback|websocket/) cassette/(unchanged|replay/elsewhere)
    drift/(changes|noise|pairing) http/raw-response library/nearby matching/closest scopes/masking secrets/(display|wildcards)
    formats/(template|syntax/(json-syntax|yaml-quotes|yaml-read)|tools/(go-vcr|har|nock|vcrpy|vcr-messages))
    stubs/(conditions|counting|data|explain|net-connect|responses|snippet|streams|stub|url-pattern|wording)`,
}
const lateGroups = Object.entries(LATE).map(([name, files]) => ({
  name,
  test: new RegExp(`src.(?:${files.split(/\s+/).join('|').replaceAll('/', '.')})`),
  includeDependenciesRecursively: false,
  priority: 2,
}))

fs.rmSync('dist', { recursive: true, force: true })
const { output } = await build({
  ...shared,
  input: { ...COMMON_JS, cli: 'src/cli/main.ts', native: 'src/transport/native/globals.ts', ...runners('register') },
  external: (id) => isPackage(id) || id === './native.cjs',
  makeAbsoluteExternalsRelative: false,
  preserveEntrySignatures: 'allow-extension',
  plugins: [
    plainLinks,
    lateChunks(Object.keys(LATE)),
    cachedChunks([...Object.keys(COMMON_JS), 'register']),
    { name: 'ascii', generateBundle: (_, files) => Object.values(files).forEach(escapeBeyondAscii) },
  ],
  output: {
    dir: 'dist',
    format: 'cjs',
    strict: true,
    comments: false,
    entryFileNames: '[name].cjs',
    chunkFileNames: 'shared-[name].cjs',
    // Every test file pays for each file that it loads. The command needs only the first, which does not load TLS.
    codeSplitting: {
      groups: [
        ...lateGroups,
        { name: 'library', test: LIBRARY, priority: 1 },
        { name: 'wiring', test: /src.wiring\.ts/ },
      ],
    },
  },
})
await build({
  ...shared,
  input: 'src/support/code-cache.ts',
  external: isPackage,
  output: { file: 'dist/code-cache.cjs', format: 'cjs', strict: true, comments: false },
})
await build({
  ...shared,
  input: MODULES,
  external: isPackage,
  plugins: [
    {
      name: 'bridge',
      resolveId: (id) => (id.endsWith('/vitest-bridge.ts') ? { id: './vitest-bridge.mjs', external: true } : null),
    },
  ],
  output: { dir: 'dist', format: 'esm', entryFileNames: '[name].mjs', chunkFileNames: 'shared-[name].mjs' },
})

for (const [name, source] of Object.entries(COMMON_JS)) {
  const names = output.find(({ fileName }) => fileName === `${name}.cjs`).exports.join(', ')
  const load = `createRequire(import.meta.url)('./${name}.cjs')`
  fs.writeFileSync(
    `dist/${name}.mjs`,
    `import { createRequire } from 'node:module'\n\nexport const { ${names} } = ${load}\n`,
  )
  for (const extension of ['d.mts', 'd.cts']) fs.writeFileSync(`dist/${name}.${extension}`, typesOf(source, 'js'))
}

// A config file loads asynchronously, and only an ES module can hold the program up until then.
fs.writeFileSync(
  'dist/register.mjs',
  "import { createRequire } from 'node:module'\n\nawait createRequire(import.meta.url)('./register.cjs').register()\n",
)
fs.writeFileSync('dist/register.d.mts', 'export {}\n')

execFileSync(process.execPath, [require.resolve('typescript/bin/tsc'), '-p', 'tsconfig.build.json'], {
  stdio: 'inherit',
})
fs.writeFileSync('dist/types/package.json', '{ "type": "commonjs" }\n')
fs.renameSync('dist/types/runners/vitest.d.ts', 'dist/types/runners/vitest.d.mts')
for (const name of Object.keys(MODULES)) fs.writeFileSync(`dist/${name}.d.mts`, typesOf(MODULES.vitest, 'mjs'))
