// A cassette around a whole program, or behind a server. Nobody ejects it, so it saves as it goes and tells of
// problems at once.
import { canSaveEarly } from '../cassette/commit.ts'
import type { InsertedCassette } from '../cassette/inserted.ts'
import type { CassetteOptions } from '../cassette/options.ts'
import type { SharedRun } from '../library/shared-run.ts'
import { elapsed, setTimeout } from '../support/clock.ts'
import { toError } from '../support/errors.ts'
import { commit, save } from './committing.ts'
import { openScope } from './inserting.ts'
import type { Scope, Watcher } from '../scopes/scopes.ts'

const SHORTEST_PAUSE_MS = 100
/** A large cassette is slow to write, so saving is limited to this share of the time. */
const SHARE_FOR_SAVING = 0.1

/** The cassette of a whole program or server, which saves itself from time to time. */
export class Program {
  readonly cassette: InsertedCassette
  readonly #scope: Scope
  readonly #watcher: Watcher
  #pause = SHORTEST_PAUSE_MS
  #isSaveDue = false

  constructor(name: string, options: CassetteOptions, run: SharedRun, watcher: Watcher) {
    this.#watcher = watcher
    // The scope counts as a test's, so that the program's own ejectCassette cannot take the cassette out.
    this.#scope = openScope('stack', { name, options, run }, { isStrict: false })
    this.cassette = this.#scope.cassette!
    this.#scope.watcher = {
      onProblem: watcher.onProblem,
      onRecorded: (interaction) => {
        watcher.onRecorded(interaction)
        // A failure is only kept once some request has had a response.
        if (interaction.response) this.#saveSoon()
      },
    }
  }

  #saveSoon(): void {
    if (this.#isSaveDue) return
    this.#isSaveDue = true
    setTimeout(() => {
      this.#isSaveDue = false
      const start = elapsed()
      this.saveSoFar()
      this.#pause = Math.max(SHORTEST_PAUSE_MS, (elapsed() - start) / SHARE_FOR_SAVING)
    }, this.#pause).unref()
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
    if (canSaveEarly(this.cassette)) this.#attempt(() => save(this.#scope, { failed: false, ranToEnd: false }))
  }

  /** Saves at once, with open streams as far as they have come. Returns false if that fails, and tells the watcher why. */
  end(failed = false): boolean {
    for (const active of this.#scope.requests) active.giveUp()
    this.cassette.cutOpenSockets()
    return this.#attempt(() => commit(this.#scope, { failed, ranToEnd: false }))
  }
}
