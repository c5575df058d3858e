// Takes out the getters that the bundler puts between files. There are hundreds, and each is made at every start.

const RUNTIME = 'shared-rolldown-runtime.cjs'
const GETTER =
  /^Object\.defineProperty\(exports, "([\w$]+)", \{\s+enumerable: true,\s+get: function\(\) \{\s+return ([\w$]+);\s+\}\s+\}\);$/gm

function withPlainLinks(code) {
  const changing = new Set(Array.from(code.matchAll(/^(?:let|var) ([\w$]+)(?! = class\b)\b/gm), ([, name]) => name))
  return code
    .replace(GETTER, (getter, name, local) => (changing.has(local) ? getter : `exports.${name} = ${local};`))
    .replace(`const require_rolldown_runtime = require("./${RUNTIME}");\n`, '')
    .replace(/require_rolldown_runtime\.__toESM\((\w+), 1\)/g, '{ __proto__: $1, default: $1 }')
}

export const plainLinks = {
  name: 'plain-links',
  generateBundle(_, files) {
    delete files[RUNTIME]
    for (const chunk of Object.values(files)) {
      chunk.code = withPlainLinks(chunk.code)
      if (/rolldown.runtime/.test(chunk.code))
        throw new Error(`${chunk.fileName} needs a helper of the bundler that plain-links.js does not replace`)
    }
  },
}
