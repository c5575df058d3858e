// Makes the processes and worker threads that this thread starts join a cassette.
import type { ChildProcess } from 'node:child_process'
import path from 'node:path'
import { pathToFileURL } from 'node:url'
import type { MessagePort } from 'node:worker_threads'
import { beforeSpawn, beforeWorker, type Spawn, type WorkerStart } from '../internals/launches.ts'
import { inUpstream, type Patches } from '../patches.ts'
import { fromPairs, takeInvitation, variablesToJoin, type Invitation } from './environment.ts'
import { keepingPreload, warningFor } from './shell-commands.ts'

/** The key of a worker's `WorkerInvitation` in its environment data. */
export const WORKER_KEY = 'cassette-vcr'

export interface WorkerInvitation {
  invitation: Invitation
  /** The file that the worker was asked to run, if ours runs in its place. */
  main?: string
}

export interface Launcher {
  /** Returns undefined if what the calling code starts does not join. `args` are a process's, and empty for a worker. */
  invite(args: string[]): Invitation | undefined
  warn(message: string): void
  onChild?(child: ChildProcess): void
  /** Node's own class. A test's global may be another, and loading the module would slow the start of every child. */
  MessagePort: typeof MessagePort
}

function joinedSpawn<Options extends Spawn>(options: Options, launcher: Launcher, child?: ChildProcess): Options {
  const environment = fromPairs(options.envPairs)
  // The variables are there already if the user has passed `cassette.env`.
  const invitation = takeInvitation(environment) ?? launcher.invite(options.args)
  if (!invitation) return options
  const program = path.basename(options.file, '.exe')
  const isNode = options.file === process.execPath || program === 'node'
  const args = isNode ? options.args : keepingPreload(options.args)
  const warning = isNode ? undefined : warningFor(args)
  if (warning) launcher.warn(warning)
  if (child) launcher.onChild?.(child)
  const ours = variablesToJoin(invitation, environment, isNode)
  // Bun reads only this variable for authorities. Node would start more slowly with it.
  if (program === 'bun') ours['NODE_EXTRA_CA_CERTS'] = ours['SSL_CERT_FILE']!
  return { ...options, args, envPairs: Object.entries({ ...environment, ...ours }).map((pair) => pair.join('=')) }
}

/** Matches what has to stay at the start of a script. */
const PROLOGUE = /^(?:#!.*\n)?(?:\s*(['"])use strict\1)?/

/** A worker takes its preloads from the process's start, so our file has to go in front of the worker's own code. */
function joinedWorker(start: WorkerStart, invitation: Invitation): WorkerStart {
  const { doEval, filename } = start
  const ours = path.join(__dirname, 'join-worker.cjs')
  const importOf = (url: string): string => `import ${JSON.stringify(url)};`
  const importOfOurs = importOf(pathToFileURL(ours).href)
  const data: WorkerInvitation = doEval === false ? { invitation, main: filename } : { invitation }
  const joined = { ...start, environmentData: new Map(start.environmentData).set(WORKER_KEY, data) }
  if (doEval === false) return { ...joined, filename: ours }
  if (doEval === 'module') return { ...joined, filename: importOfOurs + filename }
  if (doEval === 'data-url')
    return { ...joined, filename: `data:text/javascript,${encodeURIComponent(importOfOurs + importOf(filename))}` }
  const quoted = JSON.stringify(ours)
  const load = `;process.getBuiltinModule('node:module').createRequire(${quoted})(${quoted});`
  return { ...joined, filename: filename.replace(PROLOGUE, (prologue) => prologue + load) }
}

export function joinLaunches(patches: Patches, launcher: Launcher): void {
  beforeSpawn(patches, (options, child) => joinedSpawn(options, launcher, child))
  beforeWorker(patches, launcher.MessagePort.prototype, (start) => {
    // An app's server that is also a test's child has these patches twice.
    const invitation = inUpstream() || start.environmentData?.has(WORKER_KEY) ? undefined : launcher.invite([])
    return invitation ? joinedWorker(start, invitation) : start
  })
}
