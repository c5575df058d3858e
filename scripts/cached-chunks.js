// Has the entries that intercept load the two main bundles through src/support/code-cache.ts.

const CACHED = ['shared-library.cjs', 'shared-wiring.cjs']
const PRELOAD = `require("./code-cache.cjs").preload(...${JSON.stringify(CACHED)});\n`

export const cachedChunks = (entries) => ({
  name: 'cached-chunks',
  resolveId: (id) => (id.endsWith('/code-cache.ts') ? { id: './code-cache.cjs', external: true } : null),
  generateBundle(_, files) {
    for (const name of CACHED)
      if (/\bimport\(/.test(files[name].code))
        throw new Error(`${name} runs from the code cache, where import() fails. Use importNatively`)
    for (const name of entries) {
      const entry = files[`${name}.cjs`]
      entry.code = entry.code.replace('"use strict";\n', `$&${PRELOAD}`)
    }
  },
})
