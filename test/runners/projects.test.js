// Config files, monorepos, stubs of fs, mode off and shared names, in each runner.
import fs from 'node:fs'
import path from 'node:path'
import { describe, expect, test, vi } from 'vitest'
import { cassetteOf, temporaryLibrary } from '../support/library.js'
import { BIN, node } from '../support/processes.js'
import { packedPackage, writeFiles } from '../support/projects.js'
import { startServer } from '../support/servers.js'
import { echoServer, PRUNE, runnerHelpers } from './helpers.js'
import { CUCUMBER, STYLES } from './styles.js'

vi.setConfig({ testTimeout: 120_000 })
const library = temporaryLibrary()
const install = packedPackage()

const { runIn, expectPass, expectRecordThenReplay } = runnerHelpers(library)
const inRoot = (...names) => path.join(library.root, ...names)
const cassettesIn = (folder) =>
  fs.readdirSync(inRoot(folder), { recursive: true }).filter((name) => name.endsWith('.yml'))

/** `tests` are by title: a function's source, or that and the cassette options. */
function filesFor({ file, head, write }, tests, { start = '', name = 'a', folder = '' } = {}) {
  const cases = Object.entries(tests).map(([title, each]) => [title, ...[each].flat()])
  const files = write?.(name, start, cases) ?? {
    [file.replace('/a.', `/${name}.`)]: `${head}\n${start}\n${cases
      .map(([title, body, options = '{}']) => `suite('s', ${options}, () => { it('${title}', ${body}) })`)
      .join('\n')}`,
  }
  return Object.fromEntries(Object.entries(files).map(([each, text]) => [folder + each, text]))
}

describe.each(Object.entries({ ...STYLES, Cucumber: CUCUMBER }))('%s', (_, style) => {
  const { args, files, filter } = style
  const isEsm = style.head.startsWith('import')

  test('reads the config file once, with configure on top, and the command agrees', async () => {
    const config = `{
      cassetteLibraryDir: 'tapes',
      filterSensitiveData: { '<OWN>': 'made-up-value' },
      hooks: { beforeRecord: [({ response }) => { response.body = response.body + ' file' }] },
    }`
    const name = `cassette.config.${isEsm ? 'mjs' : 'js'}`
    const start = `${isEsm ? `import settings from '../${name}'` : `const settings = require('../${name}')`}
      vcr.configure(settings)
      vcr.configure({ hooks: { beforeRecord: [({ response }) => { response.body = response.body + ' call' }] } })`
    const tests = { t: "async () => { await get('/made-up-value') }" }
    install(library.root, {
      ...files,
      [name]: `${isEsm ? 'export default' : 'module.exports ='} ${config}`,
      ...filesFor(style, tests, { start }),
      ...(style.write ? {} : filesFor(style, tests, { name: 'b' })),
    })
    await expectRecordThenReplay(await echoServer(), args)
    const texts = cassettesIn('tapes').map((each) => fs.readFileSync(inRoot('tapes', each), 'utf8'))
    expect(texts.join()).not.toContain('made-up-value')
    expect(texts[0]).toMatch(/<OWN> file call"?\n/)
    expect(texts.at(-1)).toMatch(/<OWN> file(?: call)?"?\n/)
    expect((await runIn([BIN, 'list'])).output).toContain('test/a')
  })

  test('loads a config file that is an ES module, and only warns of one that is broken', async () => {
    install(library.root, {
      ...files,
      'cassette.config.mjs': `import { uriWithoutParams } from 'cassette-vcr'
        export default { defaultCassetteOptions: { matchRequestsOn: [uriWithoutParams('n')] } }`,
      ...filesFor(style, { t: "async () => { await get('/?n=' + (process.env.N ?? Math.random())) }" }),
    })
    const server = await echoServer()
    await expectRecordThenReplay(server, args)
    writeFiles(library.root, { 'cassette.config.mjs': "import 'not-installed'" })
    const [, N] = /n=([\d.]+)/.exec(library.read(library.files()[0]))
    const { code, output } = await runIn(args, { API: server.url, N })
    expect(output).toMatch(/Cannot use config file \S+cassette\.config\.mjs: .*not-installed.*configFile: false/)
    expect(code).toBe(0)
  })

  test("finds a package's cassettes from the monorepo's root, after chdir, and where they used to be", async () => {
    const moves = "try { process.chdir('/') } catch {}"
    const tests = {
      t: `async () => { ${moves}; await vcr.useCassette('plain', () => get('/plain')); await get('/own') }`,
    }
    const folder = 'packages/a/'
    const inPackage = Object.entries({ 'package.json': '{}', ...files }).map(([name, text]) => [folder + name, text])
    install(library.root, {
      ...files,
      'pnpm-workspace.yaml': 'packages: [packages/*]',
      ...Object.fromEntries(inPackage),
      ...filesFor(style, tests, { folder }),
    })
    const server = await echoServer()
    const fromRoot = style.argsFor?.(folder) ?? [...args, folder + style.file]
    await expectRecordThenReplay(server, fromRoot)
    const env = { API: server.url, CASSETTE_RECORD: 'none' }
    const result = await node(
      args.map((arg) => (arg.startsWith('node_modules') ? inRoot(arg) : arg)),
      { cwd: inRoot(folder), env },
    )
    expect([result.code, library.files()], result.stdout + result.stderr).toEqual([0, []])

    const own = cassettesIn(`${folder}cassettes`).find((name) => name !== 'plain.yml')
    fs.renameSync(inRoot(folder, 'cassettes', own), library.write(style.releasedName, ''))
    await expectPass([...PRUNE, '--check', '--', process.execPath, ...fromRoot], env)
    expect(library.files()).toHaveLength(1)
  })

  test('reaches the disk past a stub of fs, and past mock-fs', async () => {
    const start = isEsm
      ? "import fs from 'node:fs'\nimport mock from 'mock-fs'"
      : "const fs = require('node:fs'), mock = require('mock-fs')"
    const tests = {
      stubbed: `async () => {
        const real = { ...fs }
        for (const name of ['writeFileSync', 'writeSync', 'renameSync', 'mkdirSync', 'existsSync']) fs[name] = () => {}
        try { await vcr.useCassette('stubbed', () => get('/stubbed')) } finally { for (const name in real) if (fs[name] !== real[name]) fs[name] = real[name] }
      }`,
      mocked: `async () => {
        mock({ '/virtual': 'text' })
        try {
          await vcr.useCassette('mocked', () => get('/mocked'))
          same(await vcr.useCassette('by hand', () => fetch('http://127.0.0.1:1234/')).then((response) => response.text()), 'hand')
          same(fs.readFileSync('/virtual', 'utf8'), 'text')
        } finally { mock.restore() }
      }`,
    }
    install(library.root, { ...files, ...filesFor(style, tests, { start }) })
    library.write('by_hand', cassetteOf({ uri: 'http://127.0.0.1:1234/', body: 'hand' }))
    await expectRecordThenReplay(await echoServer(), args)
    expect(['stubbed', 'mocked'].map(library.answers)).toEqual([['/stubbed'], ['/mocked']])
  })

  test('mode off sends all but stubs live, touches no cassette, and gives prune nothing', async () => {
    const body = `async () => {
      vcr.stubRequest('get', /stub/).toReturn({ body: 'stub' })
      same([await get('/stub'), await get('/live')], ['stub', '/live'])
    }`
    install(library.root, { ...files, ...filesFor(style, { t: body, always: [body, "{ record: 'off' }"] }) })
    const server = await echoServer()
    await expectPass(args, { API: server.url })
    const [recorded, ...others] = library.files()
    library.edit(recorded, /(?<=string: .?)\/live/g, '/stale')
    const before = library.read(recorded)
    library.write('unused', cassetteOf({ uri: server.url }))
    const env = { API: server.url, CASSETTE_RECORD: 'off' }
    await expectPass([...PRUNE, '--write', '--force', '--', process.execPath, ...args], env)
    expect(before).toContain('/stale')
    expect([others, server.requests.length, library.files().length, library.read(recorded)]).toEqual([[], 4, 2, before])
  })

  test('tests that share a name all record, each replays alone, and prune goes by test', async () => {
    const named = (title) => [
      `async () => same((await (await fetch(process.env.API + '/same', { headers: { who: '${title}' } })).text()), '${title}')`,
      "{ name: 'shared' }",
    ]
    const project = (...titles) => ({
      ...filesFor(style, Object.fromEntries(titles.map((title) => [title, named(title)]))),
      ...filesFor(style, { other: named('other') }, { name: 'b' }),
    })
    install(library.root, { ...files, ...project('first', 'gone', 'kept') })
    const server = await startServer(({ headers }, response) => response.end(headers.who))
    await expectRecordThenReplay(server, args)
    expect([library.files(), server.requests.length]).toEqual([['shared.yml'], 4])
    writeFiles(library.root, project('first', 'kept'))
    await expectPass([...PRUNE, '--write', '--', process.execPath, ...args, ...filter], { API: server.url })
    expect(library.answers('shared').sort()).toEqual(['first', 'kept', 'other'])
  })
})
