// The option `childProcesses`: while such a cassette is in, what the test starts is invited to join it.
import os from 'node:os'
import path from 'node:path'
import type { InsertedCassette } from '../cassette/inserted.ts'
import { activeScopes, cassettesIn, runIn, viewForRequest, type View } from '../scopes/scopes.ts'
import { isBlocked } from '../support/clock.ts'
import { fs, hostProcess, withoutFsStubs } from '../support/disk.ts'
import { ConfigurationError, orUndefined, warnOnce } from '../support/errors.ts'
import { watchJestFile } from '../support/jest-file.ts'
import { crypto, once } from '../support/lazy.ts'
import { printable } from '../support/text.ts'
import { moveSyncSpawns } from '../transport/internals/launches.ts'
import { writeBundle, type Environment } from '../transport/launching/authorities.ts'
import { variablesToJoin, type Invitation } from '../transport/launching/environment.ts'
import { joinLaunches } from '../transport/launching/launches.ts'
import { nativeRuntime } from '../transport/native/runtime.ts'
import { Patches } from '../transport/patches.ts'
import { addressFor, ownerEnd, startedOwnerEnd } from './owner.ts'
import { holderIn, outlastsItsScope } from './tickets.ts'

/**
 * The folder for the files of certificates. It exists only while a cassette is in, because a runner may kill its workers
 * with no chance to clean up.
 */
const folder = once(() => path.join(os.tmpdir(), `cassette-ca-${crypto().randomBytes(8).toString('hex')}`))
let hasFolder = false
/** A process that a suite's hook has started needs the folder in each test. */
let isNeededAgain = false

function makeFolder(): void {
  if (!hasFolder) withoutFsStubs(() => fs.mkdirSync(folder(), { mode: 0o700 }))
  hasFolder = true
}

function removeFolder(): void {
  if (hasFolder) orUndefined(() => withoutFsStubs(() => fs.rmSync(folder(), { recursive: true, maxRetries: 3 })))
  hasFolder = false
}

function invitationFor(view: View): Invitation {
  const address = addressFor(view)
  makeFolder()
  isNeededAgain ||= outlastsItsScope(holderIn(view))
  return { address, authority: ownerEnd().listening.authority, folder: folder() }
}

/** The innermost cassette that has the option decides. If the test is not known, any cassette that is in may. */
function wantsChildren({ scopes, candidates }: View): boolean {
  if (candidates) return candidates.some(({ cassette }) => cassette?.options.childProcesses)
  const choices = cassettesIn(scopes).map(({ options }) => options.childProcesses)
  return choices.find((choice) => choice !== undefined) ?? false
}

function invite(): Invitation | undefined {
  const view = viewForRequest()
  return wantsChildren(view) ? invitationFor(view) : undefined
}

const ownEnvironment = (): Environment => ({ ...process.env }) as Environment

/** The variables of `cassette.env`. */
export function environmentOf(cassette: InsertedCassette): Environment {
  const scope = activeScopes().find((each) => each.cassette === cassette)
  if (!scope || !cassette.options.childProcesses) {
    const remedy = scope ? 'Give it the option childProcesses: true.' : 'Read cassette.env before it is ejected.'
    throw new ConfigurationError(`No process can join ${printable(cassette.path)}. ${remedy}`)
  }
  const invitation = runIn(scope.kind === 'stack' ? scope.parent : scope, () => invitationFor({ scopes: [scope] }))
  return variablesToJoin(invitation, ownEnvironment())
}

function patchLaunches(patches: Patches): void {
  // A synchronous spawn first gets its invitation, and then moves. One from a hook, while another blocks, cannot move.
  moveSyncSpawns(patches, () => {
    const end = isBlocked() ? undefined : startedOwnerEnd()
    return end && ((options) => end.spawnSync(options))
  })
  const { MessagePort } = hostProcess.getBuiltinModule('node:worker_threads')
  joinLaunches(patches, { MessagePort, invite, warn: (message) => warnOnce(message, message) })
}

/** Returns the function that stops watching. */
export function watchLaunches(): () => void {
  if (nativeRuntime) {
    warnOnce(
      'childProcesses',
      'The option childProcesses needs Node. On Bun and Deno, child processes and workers do not join the cassette, and go to the network. Pass them cassette.env, or take the option out.',
    )
    return removeFolder
  }
  const patches = new Patches(watchJestFile())
  try {
    patchLaunches(patches)
  } catch (cause) {
    patches.undo()
    throw new ConfigurationError(
      'Child processes cannot be made to join a cassette on this version of Node. Update cassette-vcr, or take out the option childProcesses.',
      { cause },
    )
  }
  if (isNeededAgain) {
    makeFolder()
    writeBundle(folder(), ownerEnd().listening.authority, ownEnvironment())
  }
  hostProcess.on('exit', removeFolder)
  return () => {
    patches.undo()
    hostProcess.off('exit', removeFolder)
    removeFolder()
  }
}
