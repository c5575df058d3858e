import type { Command } from 'commander'
import { redactDocument } from '../../cassette/cassette-secrets.ts'
import { addSettings, settings } from '../../settings/configuration.ts'
import type { CassetteDocument } from '../../formats/document.ts'
import { serializeDocument } from '../../formats/editing.ts'
import type { Finding } from '../../secrets/redaction.ts'
import { count, printable } from '../../support/text.ts'
import { addCommand, collect, type CommonOptions } from '../command.ts'
import { secretsFromEnvironment } from '../environment.ts'
import { EXIT, exitWith, JsonList, note, print, styled } from '../output/terminal.ts'
import { shortPath, Workspace, type Target } from '../workspace.ts'

interface RedactOptions extends CommonOptions {
  header?: string[]
  query?: string[]
  field?: string[]
  pattern?: string[]
  env?: string[]
  envFile?: string[]
  dotenv?: string[]
  dryRun?: boolean
  check?: boolean
}

async function redact(paths: string[], options: RedactOptions): Promise<void> {
  const workspace = await Workspace.open(options)
  const [headers, queryParams, bodyFields] = [options.header, options.query, options.field].map((names) =>
    names?.flatMap((name) => name.split(',')),
  )
  const patterns = options.pattern
  if (!settings().redactIsOn) note('The config file has redact: false. This command applies the rules all the same.')
  addSettings({
    redact: { headers, queryParams, bodyFields, patterns },
    filterSensitiveData: secretsFromEnvironment(options.env ?? [], [
      ...(options.envFile ?? []),
      ...(options.dotenv ?? []),
    ]),
  })
  const writes = !options.check && !options.dryRun
  const clean = (document: CassetteDocument): ReturnType<typeof redactDocument> =>
    redactDocument(document, settings().policy, { strict: true })

  const findingsIn = (target: Target): Finding[] => {
    let { findings } = clean(workspace.read(target))
    if (findings.length === 0 || !writes) return findings
    workspace.rewrite(target, (current) => {
      const result = clean(current)
      findings = result.findings
      return findings.length > 0 ? serializeDocument(result.document, target.file) : undefined
    })
    return findings
  }

  const json = new JsonList()
  const totals = { files: 0, dirty: 0, findings: 0 }
  await workspace.forEach(workspace.targets(paths), (target) => {
    const findings = findingsIn(target).sort((a, b) => a.interaction - b.interaction)
    totals.files++
    totals.findings += findings.length
    if (findings.length > 0) totals.dirty++
    for (const { interaction, place, rule } of findings) {
      const number = interaction < 0 ? null : interaction + 1
      if (options.json) json.add({ path: target.file, interaction: number, place, rule })
      else
        print(
          styled('bold', printable(shortPath(target.file))),
          printable(`${number ? ` #${number}` : ''}: ${place} `),
          styled('dim', printable(`(${rule})`)),
        )
    }
  })

  if (options.check && totals.findings > 0) exitWith(EXIT.findings)
  if (options.json) return json.end()
  if (totals.findings === 0) return print(`No secrets found in ${count(totals.files, 'cassette')}.`)
  const summary = `${count(totals.findings, 'place')} in ${totals.dirty} of ${count(totals.files, 'cassette')}`
  print(
    writes
      ? `Redacted ${summary}. Rotate any credential that was ever committed.`
      : `Found secrets in ${summary}. Nothing was changed.`,
  )
}

export function addRedact(program: Command): void {
  const examples = ['', '--check', 'cassettes/billing --header X-Tenant-Key --env BILLING_KEY --dry-run']
  addCommand(program, 'redact', 'take secrets out of existing cassettes', examples)
    .argument('[paths...]', 'files, folders or cassette names (default: the library)')
    .option('--header <name>', 'also this header', collect)
    .option('--query <name>', 'also this query parameter', collect)
    .option('--field <name>', 'also this JSON, form or XML field', collect)
    .option('--pattern <regexp>', 'also what this matches, or its first group', collect)
    .option('--env <name>', 'also the value of this environment variable', collect)
    .option('--env-file <file>', 'also the secrets in this .env file', collect)
    .option('--dotenv <file>', 'the same as --env-file, which Node reads too', collect)
    .option('--dry-run', 'show what would be redacted')
    .option('--check', 'write nothing, and exit 1 if there is a secret')
    .action(redact)
}
