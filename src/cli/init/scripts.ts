// Finds the commands of a test runner in the scripts of package.json.
import type { Setup } from './setup.ts'

export interface Word {
  /** The word without its quotes. */
  text: string
  start: number
  end: number
}

/** One command in a script, from the name of its program on. */
export interface ScriptCommand {
  name: string
  script: string
  words: Word[]
}

const WORD_OR_OPERATOR = /(?:"[^"]*"|'[^']*'|[^\s"'&|;()])+|[&|;()]+/g

function commandsIn(script: string): Word[][] {
  const commands: Word[][] = [[]]
  for (const { 0: word, index } of script.matchAll(WORD_OR_OPERATOR)) {
    if (/^[&|;()]/.test(word)) commands.push([])
    else commands.at(-1)!.push({ text: word.replace(/["']/g, ''), start: index, end: index + word.length })
  }
  return commands
}

/** After these words, the name of a runner is only an argument: `eslint --env jest`, `npm run mocha`. */
const NAMES_NO_PROGRAM = /^(?:echo|eslint|rm|rimraf|mkdir|cd|run|run-[sp]|npm-run-all)$/

/** A program may come after a wrapper such as `cross-env` or `c8`, and may be given by its path. */
export function commandsOf(setup: Setup, program: RegExp): ScriptCommand[] {
  const isProgram = ({ text }: Word): boolean =>
    program.test(text.replace(/^(?:.*\/)?\.?bin\/|^.*node_modules\/.*\/|\.[cm]?js$/g, ''))
  return setup.field('scripts').flatMap(([name, script]) =>
    commandsIn(script).flatMap((words) => {
      const index = words.findIndex(isProgram)
      if (index < 0 || words.slice(0, index).some(({ text }) => NAMES_NO_PROGRAM.test(text))) return []
      return [{ name, script, words: words.slice(index) }]
    }),
  )
}

/** The values that a command gives an option, as `--flag value` or `--flag=value`. Each spans its flag too. */
export const optionsOf = ({ words }: ScriptCommand, ...flags: string[]): Word[] =>
  words.flatMap((word, index) => {
    const [flag, ...value] = word.text.split('=')
    if (!flags.includes(flag!)) return []
    const given = value.length > 0 ? { ...word, text: value.join('=') } : words[index + 1]
    return given ? [{ ...given, start: word.start }] : []
  })

/** The config files that the commands use. `undefined` stands for the file that the runner finds by itself. */
export function configsOf(setup: Setup, commands: ScriptCommand[], ...flags: string[]): (string | undefined)[] {
  const named = commands.map((command) => optionsOf(command, ...flags).at(-1)?.text)
  return commands.length === 0 ? [undefined] : [...new Set(named.map((file) => file && setup.nameOf(file)))]
}
