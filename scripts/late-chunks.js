// Lets a bundle load at the first use of one of its names. The source imports it like any other code.
//
// A late bundle exports a function, which gets the main bundle as an argument. It cannot `require` that: a test may
// have cleared the module cache by then, and would get a second copy with no cassette in it.

const MAIN = 'shared-library.cjs'
const OF_A_BUNDLE = /^(?:const (\S+) = )?require\("\.\/shared-([\w-]+)\.cjs"\);\n/gm
const OF_NODE = /^(let \w+ = )require(\("node:\w+"\));$/gm

/** Ends the main bundle, which has `withoutFsStubs`. */
const LOADER = `
function lateChunk(read) {
	const names = Object.create(new Proxy({}, { get(_, name) {
		const fill = withoutFsStubs(read);
		fill(Object.setPrototypeOf(names, Object.prototype), exports);
		return names[name];
	} }));
	return names;
}
// Only Node's own loader is asked late. Jest's refuses between tests, and may give a mock by then.
if (!module.constructor?._cache) for (const names of Object.values(exports.late)) names.anything;
`

export function lateChunks(names) {
  const isLate = (name) => names.includes(name)
  const link = (variable, value) => (variable ? `const ${variable} = ${value};\n` : '')

  const linkedTo = (main, code) =>
    code.replace(OF_A_BUNDLE, (line, variable, name) => (isLate(name) ? link(variable, `${main}.late.${name}`) : line))

  function asMain(code) {
    const list = names.map((name) => `${name}: lateChunk(() => require("./shared-${name}.cjs"))`).join(', ')
    return linkedTo('exports', code).replace('"use strict";\n', `$&exports.late = { ${list} };\n`) + LOADER
  }

  function asLate(code) {
    const linked = linkedTo('main', code)
      .replace(OF_A_BUNDLE, (_, variable, name) => {
        if (name !== 'library') throw new Error(`A late bundle imports ${name}. Move that code to ${MAIN}`)
        return link(variable, 'main')
      })
      // Past a mock of the module that a test has made since.
      .replace(OF_NODE, '$1process.getBuiltinModule?.$2 ?? require$2;')
    // The brackets have V8 compile it at once, and not skim it first.
    return `module.exports = (function (exports, main) {\n${linked}\n});\n`
  }

  return {
    name: 'late-chunks',
    generateBundle(_, files) {
      for (const chunk of Object.values(files)) {
        const { code, name, fileName } = chunk
        if (fileName === MAIN) chunk.code = asMain(code)
        else chunk.code = isLate(name) ? asLate(code) : linkedTo(`require("./${MAIN}")`, code)
      }
    },
  }
}
