import type { Command } from 'commander'
import { settings } from '../../settings/configuration.ts'
import { changesBetween, endingOf, quietBody, type Change } from '../../drift/changes.ts'
import { Noise } from '../../drift/noise.ts'
import { pairByRequest } from '../../drift/pairing.ts'
import { interactionsOf, numberOf, type Entry } from '../../formats/document.ts'
import { layOutJson } from '../../http/json-layout.ts'
import { requestLine, type HttpRequest, type HttpResponse, type Interaction } from '../../http/messages.ts'
import { compareText } from '../../http/url.ts'
import { asRequest, kindOf } from '../../http/websocket.ts'
import { readFile } from '../../library/files.ts'
import { describeBody } from '../../matching/differences.ts'
import { resolveMatcher } from '../../matching/matchers.ts'
import { CassetteReadError } from '../../support/errors.ts'
import { count, indent, printable } from '../../support/text.ts'
import { ignoredNames, printChanges } from '../output/change-view.ts'
import { addCommand, collect, UsageError, type CommonOptions } from '../command.ts'
import { EXIT, exitWith, note, print, printJson, styled } from '../output/terminal.ts'
import { masked, Workspace } from '../workspace.ts'

interface DiffOptions extends CommonOptions {
  all?: boolean
  ignore?: string[]
  textconv?: boolean
}

interface Finding {
  kind: keyof typeof MARKS
  /** The interaction's number in each of the two cassettes, counted from 1. */
  before: number | null
  after: number | null
  request: HttpRequest
  changes: Change[]
}

const MARKS = {
  removed: styled('red', '- removed'),
  added: styled('green', '+ added'),
  changed: styled('yellow', '~ changed'),
}

function findingsBetween(old: Entry[], current: Entry[], noise: Noise): Finding[] {
  const [before, after] = [interactionsOf(old), interactionsOf(current)]
  const { defaultCassetteOptions, matchers: named } = settings()
  const { matchRequestsOn = ['method', 'uri'] } = defaultCassetteOptions
  const matchers = matchRequestsOn.map((option) => resolveMatcher(option, named))
  const partners = pairByRequest(before, after, matchers)
  const paired = new Set(partners)
  const removed = before.flatMap(({ request }, index): Finding[] =>
    paired.has(index)
      ? []
      : [{ kind: 'removed', before: numberOf(old[index]!, index), after: null, request, changes: [] }],
  )
  const others = after.flatMap((interaction, index): Finding[] => {
    const partner = partners[index]
    const common = { after: numberOf(current[index]!, index), request: interaction.request }
    if (partner === undefined) return [{ kind: 'added', before: null, ...common, changes: [] }]
    const changes = changesBetween(before[partner]!, interaction, noise)
    return changes.length > 0 ? [{ kind: 'changed', before: numberOf(old[partner]!, partner), ...common, changes }] : []
  })
  return [...removed, ...others]
}

function printMessage(message: HttpRequest | HttpResponse, noise: Noise): void {
  const headers = [...noise.headers(message.headers), ...noise.headers('trailers' in message ? message.trailers : [])]
  for (const [name, value] of headers.sort(([a], [b]) => compareText(a, b))) print(printable(`  ${name}: ${value}`))
  printBody(message, noise)
}

function printBody(message: HttpRequest | HttpResponse, noise: Noise): void {
  const body = quietBody(message, noise)
  const text = describeBody(body)
  if (text !== '') print(indent(body.kind === 'json' ? layOutJson(Buffer.from(text)).text : text, 4))
}

/** Prints no numbering and no noise, so that `git diff` shows only the changes that matter. */
function printForGit(interactions: Interaction[], noise: Noise): void {
  for (const interaction of interactions) {
    const { request, response } = interaction
    print(printable(`${request.method} ${request.uri}`))
    printMessage(request, noise)
    print(printable(`=> ${[response?.status, endingOf(interaction)].filter(Boolean).join(', ')}`))
    if (response) printMessage(response, noise)
    for (const message of interaction.messages ?? []) {
      print(`  ${message.from} ${kindOf(message)}`)
      printBody(asRequest(request, message), noise)
    }
    print()
  }
}

async function diff(paths: string[], options: DiffOptions): Promise<void> {
  if (paths.length !== (options.textconv ? 1 : 2))
    throw new UsageError(options.textconv ? '--textconv takes one file.' : 'Name two cassettes: cassette diff OLD NEW')
  const workspace = await Workspace.open(options)
  const noise = new Noise(!options.all, ignoredNames(options.ignore))
  const read = (path: string): Entry[] => masked(workspace.read(workspace.single(path))).entries

  if (options.textconv) {
    try {
      return printForGit(interactionsOf(read(paths[0]!)), noise)
    } catch (error) {
      // Git gives up on the whole diff if this command fails, so a file with conflict markers is printed as it is.
      if (!(error instanceof CassetteReadError)) throw error
      note(printable(error.message))
      return print(readFile(error.path)?.toString() ?? '')
    }
  }

  const [before, after] = paths.map(read) as [Entry[], Entry[]]
  const findings = findingsBetween(before, after, noise)
  if (findings.length > 0) exitWith(EXIT.findings)
  if (options.json)
    return printJson(findings.map(({ request: { method, uri }, ...rest }) => ({ method, uri, ...rest })))
  for (const finding of findings) {
    print(MARKS[finding.kind], ` #${finding.after ?? finding.before} ${requestLine(finding.request)}`)
    printChanges(finding.changes)
  }
  const totals = Object.keys(MARKS).map(
    (kind) => `${findings.filter((finding) => finding.kind === kind).length} ${kind}`,
  )
  print(findings.length > 0 ? `${totals.join(', ')}.` : `No differences in ${count(after.length, 'interaction')}.`)
}

export function addDiff(program: Command): void {
  const examples = [
    'users/list /tmp/old.yml',
    'old.har new.yml --ignore etag,cursor',
    '--textconv cassettes/users/list.yml',
  ]
  addCommand(program, 'diff', 'show what was added, removed and changed between two cassettes', examples)
    .usage('[options] <old> <new>')
    .argument('<paths...>', 'two cassette names or files')
    .option('--ignore <name>', 'leave out headers and JSON fields of this name', collect)
    .option('--all', 'show times, request ids and other noise too')
    .option('--textconv', "print one cassette in a form for 'git diff'")
    .action(diff)
}
