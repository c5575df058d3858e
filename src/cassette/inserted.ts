// One inserted cassette: its record mode, what it replays, and what it saves.
import { describeUnusable, numberOf, type CassetteDocument, type Entry } from '../formats/document.ts'
import { cannotWrite } from '../formats/editing.ts'
import { isTooLarge } from '../http/codings.ts'
import {
  copyInteraction,
  earliestRecording,
  type HttpRequest,
  type HttpResponse,
  type Interaction,
} from '../http/messages.ts'
import { normalUrl, originOf } from '../http/url.ts'
import { markChecked } from '../library/checked.ts'
import type { SharedRun } from '../library/shared-run.ts'
import type { Storage } from '../library/storage.ts'
import type { Policy } from '../secrets/index.ts'
import { now } from '../support/clock.ts'
import { warn } from '../support/errors.ts'
import { asJsonData } from '../support/values.ts'
import { decompressed, readable, withWireBytes } from '../http/decompressed.ts'
import type { Cassette } from './cassette.ts'
import { runInteractionHooks } from './hooks.ts'
import type { ResolvedOptions } from './options.ts'
import { Recordings } from './recordings.ts'
import { Saver } from './saver.ts'
import { Timeline } from './timeline.ts'
import { Share } from './share.ts'
import { CassetteSecrets } from './cassette-secrets.ts'
import { ReplayIndex, type Replayable } from './replay/replay-index.ts'

// Jest's sandbox on Node 20 lacks the symbol. This is the one that Node and the compilers use in its place.
const ASYNC_DISPOSE: typeof Symbol.asyncDispose = Symbol.asyncDispose ?? Symbol.for('nodejs.asyncDispose')

/** The files that this process has made, and the name that each was recorded under. */
const recordedHere = new Map<string, string>()

export interface Surroundings {
  storage: Storage
  /** In a cassette that several tests or hooks share, the one that inserts it. */
  test: string | undefined
  /** See `RedactionOptions`. */
  numbersFrom: number | undefined
  /** Asked each time, as a test may register a secret after the insert. */
  policy: () => Policy
  eject: () => Promise<void>
  run: SharedRun | undefined
}

export interface RunResult {
  hasFailed: boolean
  /** It failed, had a miss or stopped early, so it cannot tell what is unused. */
  isIncomplete: boolean
}

/** A cassette while it is inserted: what it has stored, and what this run adds. */
export class InsertedCassette {
  readonly name: string
  readonly options: ResolvedOptions
  /** What the user holds. */
  readonly handle: Cassette
  readonly isRecording: boolean
  /** Older than `reRecordInterval`. */
  readonly isExpired: boolean
  /** What is stored does not replay, and makes way for this run's interactions. */
  readonly startsAfresh: boolean
  readonly secrets: CassetteSecrets
  /** Open WebSockets. One that is being recorded goes in when it ends, or is cut. */
  readonly openSockets = new Set<{ cut(): void }>()
  readonly timeline: Timeline
  readonly #storage: Storage
  readonly #share: Share
  readonly #stored: CassetteDocument | undefined
  readonly #recordings: Recordings
  #replayIndex: ReplayIndex | undefined
  #unreachable: string | undefined
  readonly #run: SharedRun | undefined
  readonly #saver: Saver

  constructor(options: ResolvedOptions, { storage, test, numbersFrom, policy, eject, run }: Surroundings) {
    const { record, reRecordAfter } = options
    const { name } = storage
    this.#run = run
    this.secrets = new CassetteSecrets(policy, numbersFrom)
    this.name = name
    this.options = options
    this.#storage = storage
    this.#stored = record === 'off' ? undefined : storage.load(run)
    this.#recordings = new Recordings(options)
    this.#saver = new Saver(storage, this.secrets, options, run)
    this.#share = new Share(this.#entries, test)
    this.timeline = new Timeline(record === 'new_episodes' ? this.#entries.length : 0)

    const oldest = earliestRecording(this.#share.dated.map(({ interaction }) => interaction))
    const isTooOld = (time: number): boolean => now() - time > (reRecordAfter ?? Infinity)
    const mayExpire = record !== 'none' && record !== 'all' && !this.#stored?.isTemplate
    this.isExpired =
      mayExpire &&
      oldest !== undefined &&
      isTooOld(oldest.getTime()) &&
      isTooOld(test === undefined ? storage.lastChecked : 0)
    this.startsAfresh = record === 'all' || record === 'off' || this.isExpired
    this.isRecording = this.startsAfresh || record === 'new_episodes' || (record === 'once' && !this.exists)

    if (this.isRecording && this.#stored && !this.#stored.format.writer) throw cannotWrite(this.#stored, this.path)

    const interactions = (): Interaction[] =>
      [
        ...(this.startsAfresh ? [] : this.replayIndex.replayables.map(({ interaction }) => interaction)),
        ...this.#recordings.inOrder(),
      ].map((interaction) => copyInteraction(this.#readable(interaction)))
    this.handle = {
      name,
      path: this.path,
      isRecording: this.isRecording,
      originallyRecordedAt: this.startsAfresh ? undefined : oldest,
      metadata: { ...asJsonData(this.#stored?.metadata ?? {}), ...options.metadata },
      get interactions() {
        return interactions()
      },
      [ASYNC_DISPOSE]: eject,
    } as Cassette
  }

  get path(): string {
    return this.#storage.path
  }

  get libraryDir(): string | undefined {
    return this.#storage.libraryDir
  }

  get recordedEarlierAs(): string | undefined {
    return recordedHere.get(this.path)
  }

  /** False where the outcome of the run may yet decide that nothing is to be saved. */
  get canSaveEarly(): boolean {
    return this.options.recordOnError && !this.isExpired
  }

  /** Whether it has been recorded. One that is shared may have been for other tests only. */
  get exists(): boolean {
    return this.#stored !== undefined && !this.#share.isNew
  }

  get #entries(): Entry[] {
    return this.#stored?.entries ?? []
  }

  /** Why entries of the file cannot be replayed. Of those that have no response, only one for `request` is named. */
  unusableFor({ method, uri }: HttpRequest): string[] {
    if (!this.#stored) return []
    const failed = this.#stored.inert.find(
      ({ interaction: { request } }) => request.method === method && request.uri === uri,
    )
    const lines = describeUnusable(this.#stored)
    return failed
      ? [
          `The file has this request at log.entries[${failed.source!.position}], but it failed there, and that is not replayed.`,
          ...lines,
        ]
      : lines
  }

  #readable(interaction: Interaction): Interaction {
    return this.options.preserveExactBodyBytes ? interaction : readable(interaction)
  }

  #forPlayback(stored: Interaction): Interaction | undefined {
    const { beforePlayback } = this.options.hooks
    if (beforePlayback.length === 0) return stored
    const edited = runInteractionHooks('beforePlayback', beforePlayback, this.#readable(stored), this.handle)
    return edited && withWireBytes(edited, stored)
  }

  get replayIndex(): ReplayIndex {
    if (this.#replayIndex) return this.#replayIndex
    // A hook may read `cassette.interactions`, which must not run the hooks again.
    this.#replayIndex = new ReplayIndex([], this.options, this.secrets)
    const replayables: Replayable[] = []
    try {
      for (const { 0: index, 1: entry } of this.#share.inOrder({ withOthers: !this.isRecording })) {
        const interaction = this.#forPlayback(entry.interaction)
        if (interaction)
          replayables.push({
            entry,
            number: numberOf(entry, index),
            interaction,
            request: this.secrets.comparable(interaction.request).request,
            spent: false,
          })
      }
    } finally {
      this.#replayIndex = undefined
    }
    return (this.#replayIndex = new ReplayIndex(replayables, this.options, this.secrets, this.#run))
  }

  responseFrom(origin: string): HttpResponse | undefined {
    const isFromThere = ({ request, response }: Interaction): boolean =>
      response !== undefined && originOf(normalUrl(request.uri)) === origin
    return this.#entries.find(({ interaction }) => isFromThere(interaction))?.interaction.response
  }

  /** What is stored and what has been recorded, secrets and all. */
  get traffic(): Interaction[] {
    return [...this.#entries.map(({ interaction }) => interaction), ...this.#recordings.inOrder()]
  }

  get unusedReplayables(): Replayable[] {
    return this.startsAfresh
      ? []
      : this.replayIndex.replayables.filter(({ spent, entry }) => !spent && this.#share.owns(entry))
  }

  /** `order` says when the request began. Returns what is kept, or nothing if a body unpacks to more than can be stored. */
  record(order: number, interaction: Interaction): Interaction | undefined {
    const kept = this.options.preserveExactBodyBytes ? interaction : decompressed(interaction)
    if ([kept.request, kept.response].some(isTooLarge)) return undefined
    if (this.#share.test !== undefined) kept.test = this.#share.test
    this.secrets.noteRecorded(kept)
    this.#recordings.add(order, kept, interaction)
    return kept
  }

  /** A client that polls says goodbye with more requests, a moment after it is closed. */
  get mayGetMore(): boolean {
    if (this.isRecording) return this.timeline.hasOverlap
    return (
      this.#replayIndex?.replayables.some(({ spent, interaction }) => !spent && interaction.id !== undefined) ?? false
    )
  }

  cutOpenSockets(): void {
    for (const socket of this.openSockets) socket.cut()
  }

  /**
   * An expired cassette could not reach `origin`. Nothing is saved then, as a part would replace the whole recording.
   */
  keepOldRecording(origin: string): void {
    if (this.#unreachable === undefined) {
      warn(
        `Cassette ${this.path} is due to be recorded again, but ${origin} cannot be reached. The old recording is replayed and kept.`,
      )
    }
    this.#unreachable = origin
  }

  #outdated(isIncomplete: boolean, added: Interaction[]): Entry[] {
    const hasNew = added.length > 0
    if (this.startsAfresh) {
      const keyOf = ({ request }: Interaction): string =>
        `${request.method} ${this.secrets.comparable(request).request.uri}`
      return hasNew ? this.#share.replacedBy(added, keyOf) : []
    }
    if (!this.options.dropUnusedInteractions || isIncomplete || this.options.record === 'none') return []
    const unused = this.unusedReplayables
    const wasUsed = hasNew || this.replayIndex.replayables.some(({ spent }) => spent)
    return wasUsed ? unused.map(({ entry }) => entry) : []
  }

  /** For the journal. What a beforePlayback hook dropped counts as played, so that `prune --unused` keeps it. */
  usage({ isIncomplete }: RunResult): { hash?: string; played?: number[]; test?: string } {
    const [hash, { test }] = [this.#storage.hashAtLoad, this.#share]
    if (hash === undefined || (test === undefined && (isIncomplete || this.startsAfresh))) return {}
    const unused = new Set(isIncomplete ? [] : this.unusedReplayables.map(({ entry }) => entry))
    const spent = new Set(
      this.startsAfresh ? [] : this.replayIndex.replayables.flatMap(({ spent, entry }) => (spent ? entry : [])),
    )
    const isPlayed = (entry: Entry): boolean => (this.#share.owns(entry) ? !unused.has(entry) : spent.has(entry))
    return { hash, test, played: this.#entries.flatMap((entry, index) => (isPlayed(entry) ? index : [])) }
  }

  /** Returns whether anything was written. */
  save({ hasFailed, isIncomplete }: RunResult): boolean {
    if ((hasFailed && !this.options.recordOnError) || this.#unreachable !== undefined) return false
    const added = this.#recordings.takeWorthStoring(this.handle, this.path)
    const { removed, isBehind } = this.#saver
    const outdated = this.#outdated(isIncomplete, added).filter((entry) => !removed.has(entry))
    const replayables = removed.size === 0 || this.startsAfresh ? [] : this.replayIndex.replayables
    const revived = replayables.filter(({ entry, spent }) => spent && removed.delete(entry)).map(({ entry }) => entry)
    if (added.length + outdated.length + revived.length === 0 && !isBehind) return false
    if (this.#stored?.isTemplate) {
      warn(
        `Cassette ${this.path} is a template, so this run was not saved over it. Edit it by hand, or delete it to record again.`,
      )
      return false
    }
    const { startsAfresh, isExpired } = this
    // A file's time cannot say when each test that shares it was last recorded.
    const canMark = this.#share.test === undefined && this.libraryDir !== undefined
    const keeping =
      startsAfresh && this.options.keepUnchanged
        ? { renewsDates: isExpired && !canMark, matchers: this.options.matchers }
        : undefined
    this.#saver.write({
      added,
      outdated,
      revived,
      recorded: this.#recordings.inOrder(),
      metadata: this.handle.metadata,
      keeping,
    })
    if (keeping && canMark && !hasFailed) markChecked(this.path)
    if (!this.#stored && this.#share.test === undefined) recordedHere.set(this.path, this.name)
    return true
  }
}
