// Each tool imports itself, inserts a cassette from `dir`, runs `work`, and ejects. All keep their default settings,
// except that no peer may record during a replay, and that Polly may not warn at each request that Node is offline.
export const TOOLS = {
  async 'cassette-vcr'({ dir, byBody }, work) {
    const { configure, ejectCassette, insertCassette } = await import('../dist/index.mjs')
    configure({ cassetteLibraryDir: dir })
    insertCassette('bench', byBody ? { matchRequestsOn: ['method', 'uri', 'body'] } : {})
    await work()
    await ejectCassette()
  },

  async nock({ dir, mode }, work) {
    const { back } = (await import('nock')).default
    back.fixtures = dir
    back.setMode(mode === 'record' ? 'record' : 'lockdown')
    const { nockDone } = await back('bench.json')
    await work()
    nockDone()
  },

  async Polly({ dir, mode, client }, work) {
    const adapter = client === 'fetch' ? 'fetch' : 'node-http'
    const [core, { default: Adapter }, { default: Persister }] = await Promise.all([
      import('@pollyjs/core'),
      import(`@pollyjs/adapter-${adapter}`),
      import('@pollyjs/persister-fs'),
    ])
    const { Polly } = core.default
    Polly.register(Adapter)
    Polly.register(Persister)
    const persisterOptions = { fs: { recordingsDir: dir } }
    const polly = new Polly('bench', {
      mode,
      recordIfMissing: false,
      logLevel: 'error',
      adapters: [adapter],
      persister: 'fs',
      persisterOptions,
    })
    await work()
    await polly.stop()
  },

  async 'vcr-test'({ dir }, work) {
    const { FileStorage, VCR } = await import('vcr-test')
    await new VCR(new FileStorage(dir)).useCassette('bench', work)
  },

  live: (_, work) => work(),
}
