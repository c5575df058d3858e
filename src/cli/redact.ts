import fs from 'node:fs'
import { parseEnv } from 'node:util'
import type { Command } from 'commander'
import { redactDocument } from '../cassette/secrecy.ts'
import { configure, settings } from '../deck/configuration.ts'
import { serializeDocument, type CassetteDocument } from '../formats/document.ts'
import { checkNotDamaged, decodeText } from '../formats/text-file.ts'
import type { Finding } from '../secrets/redaction.ts'
import { sentStandIn } from '../secrets/stand-ins.ts'
import { SHORTEST_SPREAD } from '../secrets/vault.ts'
import { codeOf, messageOf } from '../support/errors.ts'
import { count, printable } from '../support/text.ts'
import { addCommand, collect, UsageError, type CommonOptions } from './command.ts'
import { EXIT, exitWith, JsonList, note, print, styled } from './terminal.ts'
import { shortPath, Workspace, type Target } from './workspace.ts'

interface RedactOptions extends CommonOptions {
  header?: string[]
  query?: string[]
  field?: string[]
  pattern?: string[]
  env?: string[]
  envFile?: string[]
  dryRun?: boolean
  check?: boolean
}

function readEnvFile(file: string): Record<string, string> {
  try {
    const text = decodeText(fs.readFileSync(file))
    checkNotDamaged(text)
    return parseEnv(text.replace(/\r\n?/g, '\n')) as Record<string, string>
  } catch (error) {
    throw new UsageError(
      `Cannot read ${printable(file)}: ${codeOf(error) === 'ENOENT' ? 'there is no such file.' : messageOf(error)}`,
    )
  }
}

/** An .env file also holds settings, such as PORT=3000, NODE_ENV=production and the address of the API itself. */
function looksSecret(name: string, value: string): boolean {
  if (value.length < SHORTEST_SPREAD) return false
  if (
    /key|token|secret|pass|pwd|credential|auth(?!or)|private|signature|salt/i.test(name) &&
    !/_(?:url|uri|host|file|path)$/i.test(name)
  )
    return true
  const isAddress = /^(?:\w+:\/\/[^/@?]*(?:\/[\w./-]{0,20})?|[\w-]+(?:\.[\w-]+)*\.[a-z]{2,6}|[\d.]+)(?::\d+)?$/i.test(
    value,
  )
  return !isAddress && !/^(?:[a-z]{1,15}|[a-z]+-[a-z]+-\d)$/i.test(value)
}

function secretsFromEnvironment({ env = [], envFile = [] }: RedactOptions): Record<string, string> {
  const fromFiles = Object.assign({}, ...envFile.map(readEnvFile)) as Record<string, string>
  const secrets: Record<string, string> = {}
  for (const name of env) {
    // A name that is not set may be the secret itself, given by mistake.
    const value = fromFiles[name] || process.env[name]
    if (value?.trim()) secrets[sentStandIn(name)] = value
    else if (/^[A-Z_][A-Z\d_]{0,40}$/.test(name)) note(`Skipped --env ${name}: that variable is unset or empty.`)
    else throw new UsageError('--env takes the name of a variable that is set, such as API_KEY, and not its value.')
  }
  const settingNames = Object.keys(fromFiles).filter(
    (name) => !env.includes(name) && !looksSecret(name, fromFiles[name]!),
  )
  for (const [name, value] of Object.entries(fromFiles))
    if (!settingNames.includes(name)) secrets[sentStandIn(name)] ??= value
  if (settingNames.length > 0)
    note(printable(`Taken for settings, not secrets: ${settingNames.join(', ')}. To redact one, name it with --env.`))
  return secrets
}

async function redact(paths: string[], options: RedactOptions): Promise<void> {
  const workspace = await Workspace.open(options)
  const { header: headers, query: queryParams, field: bodyFields, pattern: patterns } = options
  if (!settings().redactIsOn) note('The config file has redact: false. This command applies the rules all the same.')
  configure({
    redact: { headers, queryParams, bodyFields, patterns },
    filterSensitiveData: secretsFromEnvironment(options),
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
      return findings.length > 0 ? serializeDocument(result.document) : undefined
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
    .option('--dry-run', 'show what would be redacted')
    .option('--check', 'write nothing, and exit 1 if there is a secret')
    .action(redact)
}
