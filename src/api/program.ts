// A cassette around a whole program, or behind a server. Nobody ejects it, so it saves as it goes and tells of
// problems at once.
import type { InsertedCassette } from '../cassette/inserted.ts'
import type { CassetteOptions } from '../cassette/options.ts'
import type { SharedRun } from '../library/shared-run.ts'
import { elapsed, setTimeout } from '../support/clock.ts'
import { toError } from '../support/errors.ts'
import { openScope } from './inserting.ts'
import type { Scope, Watcher } from '../scopes/scopes.ts'

const SHORTEST_PAUSE_MS = 100
/** A large cassette takes long to write, and must not take more than this share of the time. */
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
    // The last argument marks it as a test's scope, which the program's own ejectCassette cannot take out.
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
    if (this.#isSaveDue || !this.cassette.canSaveEarly) return
    this.#isSaveDue = true
    setTimeout(() => {
      this.#isSaveDue = false
      const start = elapsed()
      this.save()
      this.#pause = Math.max(SHORTEST_PAUSE_MS, (elapsed() - start) / SHARE_FOR_SAVING)
    }, this.#pause).unref()
  }

  /** False if it failed. The watcher has been told why. */
  save(hasFailed = false): boolean {
    try {
      this.cassette.save({ hasFailed, isIncomplete: true })
      return true
    } catch (error) {
      this.#watcher.onProblem(toError(error))
      return false
    }
  }

  /** Saves at once, with open streams as far as they have come. */
  end(hasFailed = false): boolean {
    for (const active of this.#scope.requests) active.giveUp()
    this.cassette.cutOpenSockets()
    return this.save(hasFailed)
  }
}
