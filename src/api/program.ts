// A cassette around a whole program, or behind a server. Nobody ejects it, so it saves as it goes and tells of
// problems at once.
import { canSaveEarly } from '../cassette/commit.ts'
import type { InsertedCassette } from '../cassette/inserted.ts'
import type { CassetteOptions } from '../cassette/options.ts'
import type { SharedRun } from '../library/shared-run.ts'
import type { Scope, Watcher } from '../scopes/scopes.ts'
import { elapsed, setTimeout } from '../support/clock.ts'
import { toError } from '../support/errors.ts'
import { commit, save } from './committing.ts'
import { openScope } from './inserting.ts'
import { Survivor } from './survivor.ts'

// A large cassette is slow to write, so saving may take this long, plus this share of the time since the start.
const ALLOWANCE_MS = 500
const SHARE_FOR_SAVING = 0.1

/**
 * The cassette of a whole program or server. The process may be killed at any moment, so each recording is saved, or
 * handed to a `Survivor`, before the client has all of its answer.
 */
export class Program {
  readonly cassette: InsertedCassette
  readonly #scope: Scope
  readonly #watcher: Watcher
  readonly #survivor: Survivor
  readonly #start = elapsed()
  #timeSpentSaving = 0
  #isSaveDue = false
  #hasResponse = false

  constructor(name: string, options: CassetteOptions, run: SharedRun, watcher: Watcher) {
    this.#watcher = watcher
    // The scope counts as a test's, so that the program's own ejectCassette cannot take the cassette out.
    // The processes of a program share its cassette through `run`, and do not join.
    this.#scope = openScope(
      'stack',
      { name, options: { ...options, childProcesses: false, appServers: [] }, run },
      { isStrict: false },
    )
    this.cassette = this.#scope.cassette!
    this.#survivor = new Survivor(this.cassette, run)
    this.#scope.watcher = {
      onProblem: watcher.onProblem,
      onFallBack: () => this.#survivor.dismiss(),
      onRecorded: (interaction) => {
        watcher.onRecorded(interaction)
        // A failure is only kept once some request has had a response.
        if ((this.#hasResponse ||= interaction.response !== undefined)) this.#secure()
      },
    }
  }

  #secure(): void {
    const overdraft = this.#timeSpentSaving - ALLOWANCE_MS - (elapsed() - this.#start) * SHARE_FOR_SAVING
    const mustWait = overdraft > 0 || !canSaveEarly(this.cassette)
    if (mustWait || this.#survivor.isOnDuty) this.#attempt(() => this.#survivor.handOver())
    if (!mustWait || !this.#survivor.isOnDuty) return this.saveSoFar()
    if (this.#isSaveDue || overdraft <= 0) return
    this.#isSaveDue = true
    setTimeout(() => {
      this.#isSaveDue = false
      this.saveSoFar()
    }, overdraft / SHARE_FOR_SAVING).unref()
  }

  #attempt(task: () => void): boolean {
    try {
      task()
      return true
    } catch (error) {
      this.#watcher.onProblem(toError(error))
      return false
    }
  }

  saveSoFar(): void {
    if (!canSaveEarly(this.cassette)) return
    const start = elapsed()
    this.#attempt(() => save(this.#scope, { failed: false, ranToEnd: false }))
    this.#timeSpentSaving += elapsed() - start
  }

  /** Saves at once, with open streams as far as they have come. Returns false if that fails, and tells the watcher why. */
  end(failed = false): boolean {
    // What the next two lines record needs no save of its own.
    this.#scope.watcher!.onRecorded = () => {}
    for (const active of this.#scope.requests) active.giveUp()
    this.cassette.cutOpenSockets()
    const isSaved = this.#attempt(() => commit(this.#scope, { failed, ranToEnd: false }))
    this.#survivor.dismiss()
    return isSaved
  }
}
