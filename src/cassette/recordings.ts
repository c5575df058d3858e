// The new traffic of one inserted cassette.
import { withWireBytes } from '../http/decompressed.ts'
import type { Interaction } from '../http/messages.ts'
import { warn } from '../support/errors.ts'
import type { Cassette } from './cassette.ts'
import { runInteractionHooks } from './hooks.ts'
import type { ResolvedOptions } from './options.ts'

/** What this run has recorded, and which of that is worth storing. */
export class Recordings {
  readonly #options: ResolvedOptions
  readonly #recorded: { order: number; interaction: Interaction }[] = []
  /** By what is kept, the responses whose checksums are of their compressed bytes. */
  readonly #asTheyCame = new Map<Interaction, Interaction>()
  /** How many of the recorded interactions an earlier save has dealt with. */
  #savedCount = 0

  constructor(options: ResolvedOptions) {
    this.#options = options
  }

  add(order: number, kept: Interaction, asItCame: Interaction): void {
    if (kept.response?.hasWireDigests) this.#asTheyCame.set(kept, asItCame)
    this.#recorded.push({ order, interaction: kept })
  }

  /** In the order in which the requests began. */
  inOrder(from = 0): Interaction[] {
    return this.#recorded
      .slice(from)
      .sort((a, b) => a.order - b.order)
      .map(({ interaction }) => interaction)
  }

  /** Of those that came since the last call, as the beforeRecord hooks leave them. */
  takeWorthStoring(cassette: Cassette, path: string): Interaction[] {
    const { recordNetworkErrors, hooks } = this.#options
    const all = this.inOrder(this.#savedCount)
    this.#savedCount = this.#recorded.length
    // If no request got a response, the machine was probably offline, and the failures say nothing of the API.
    const keepsFailures = recordNetworkErrors ?? this.#recorded.some(({ interaction }) => interaction.response)
    const isFailure = ({ response, error }: Interaction): boolean => !response || error !== undefined
    const kept = keepsFailures ? all : all.filter((interaction) => !isFailure(interaction))
    if (recordNetworkErrors === undefined && kept.length < all.length) {
      warn(
        `Nothing was recorded in ${path}, as no request got a response. To store such failures, set recordNetworkErrors: true.`,
      )
    }
    return kept.flatMap((interaction) => {
      const edited = runInteractionHooks('beforeRecord', hooks.beforeRecord, interaction, cassette)
      const asItCame = this.#asTheyCame.get(interaction)
      return edited && asItCame ? withWireBytes(edited, asItCame) : (edited ?? [])
    })
  }
}
