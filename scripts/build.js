// Builds dist/. The code is CommonJS, which Jest can load as it is. `import` gets a thin wrapper around the same
// files, so that both ways of loading share one state.
import { execFileSync } from 'node:child_process'
import fs from 'node:fs'
import { createRequire } from 'node:module'
import path from 'node:path'
import { build } from 'rolldown'

const require = createRequire(import.meta.url)
const { version } = require('../package.json')
process.chdir(path.dirname(require.resolve('../package.json')))

const PUBLIC_ENTRIES = { index: 'src/index.ts' }

fs.rmSync('dist', { recursive: true, force: true })
await build({
  input: { ...PUBLIC_ENTRIES, cli: 'src/cli/main.ts' },
  platform: 'node',
  external: (id) => !id.startsWith('.') && !path.isAbsolute(id) && !id.startsWith('src/'),
  transform: { target: 'node20.19', define: { PACKAGE_VERSION: JSON.stringify(version) } },
  output: {
    dir: 'dist',
    format: 'cjs',
    strict: true,
    entryFileNames: '[name].cjs',
    chunkFileNames: 'shared-[name].cjs',
  },
})

for (const [name, source] of Object.entries(PUBLIC_ENTRIES)) {
  const names = Object.keys(require(`../dist/${name}.cjs`)).join(', ')
  const load = `createRequire(import.meta.url)('./${name}.cjs')`
  fs.writeFileSync(
    `dist/${name}.mjs`,
    `import { createRequire } from 'node:module'\n\nexport const { ${names} } = ${load}\n`,
  )
  const types = `export * from '${source.replace('src/', './types/').replace(/\.ts$/, '.js')}'\n`
  for (const extension of ['d.mts', 'd.cts']) fs.writeFileSync(`dist/${name}.${extension}`, types)
}

execFileSync(process.execPath, [require.resolve('typescript/bin/tsc'), '-p', 'tsconfig.build.json'], {
  stdio: 'inherit',
})
fs.writeFileSync('dist/types/package.json', '{ "type": "commonjs" }\n')
