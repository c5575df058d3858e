// Patches Node, and puts it back.
import diagnostics from 'node:diagnostics_channel'
import { missingPart } from './internals/checks.ts'

const INSTALLING = diagnostics.channel('cassette-vcr:installing')

const originals = new WeakMap<object, object>()

/** Returns the function that a patch of ours wraps. Any other function is returned as it is. */
export const unpatched = (candidate: object): object => originals.get(candidate) ?? candidate

/** Returns the function that puts a property back as it is now, or deletes it if it does not exist now. */
export function restorerOf(owner: object, key: PropertyKey): () => unknown {
  const descriptor = Object.getOwnPropertyDescriptor(owner, key)
  return () => (descriptor ? Object.defineProperty(owner, key, descriptor) : Reflect.deleteProperty(owner, key))
}

/** Changes to Node that can all be undone. */
export class Patches {
  readonly #undo: (() => void)[] = []
  readonly #isAbandoned: () => boolean
  readonly #patches = new WeakSet<object>()
  #isUndone = false

  /** `isAbandoned` says that the copy of the package that made the patches is gone, and cannot undo them. */
  constructor(isAbandoned: () => boolean) {
    this.#isAbandoned = isAbandoned
    // Another copy's patches must be off before ours go on top of them.
    INSTALLING.publish({})
    this.subscribe(String(INSTALLING.name), () => {})
  }

  get isOn(): boolean {
    if (!this.#isUndone && this.#isAbandoned()) this.undo()
    return !this.#isUndone
  }

  /** Wraps a method, or throws if it is missing. If another library wraps our patch, it stays and passes calls on. */
  replace<Owner extends object, Key extends keyof Owner>(
    owner: Owner,
    key: Key,
    wrap: (original: Owner[Key]) => Owner[Key],
  ): Owner[Key] {
    type Callable = (this: unknown, ...args: unknown[]) => unknown
    const original = owner[key]
    if (typeof original !== 'function') throw missingPart(String(key))
    const wasOwn = Object.hasOwn(owner, key)
    const replacement = wrap(original)
    const choose = (): Callable => (this.isOn ? replacement : original) as Callable
    const patch = function (this: unknown, ...args: unknown[]): unknown {
      return choose().apply(this, args)
    } as Owner[Key]
    for (const trait of ['name', 'length'] as const)
      Object.defineProperty(patch, trait, { value: (original as Callable)[trait] })
    owner[key] = patch
    this.#patches.add(patch as object)
    originals.set(patch as object, unpatched(original as object))
    this.#undo.push(() => {
      if (owner[key] !== patch) return
      if (wasOwn) owner[key] = original
      else Reflect.deleteProperty(owner, key)
    })
    return patch
  }

  has(candidate: object): boolean {
    return this.#patches.has(candidate)
  }

  define(owner: object, key: string, descriptor: PropertyDescriptor): void {
    this.#undo.push(restorerOf(owner, key))
    Object.defineProperty(owner, key, { ...descriptor, configurable: true })
  }

  subscribe<Message>(name: string, listener: (message: Message) => unknown): void {
    const onMessage = (message: unknown): unknown => this.isOn && listener(message as Message)
    diagnostics.subscribe(name, onMessage)
    this.#undo.push(() => diagnostics.unsubscribe(name, onMessage))
  }

  onUndo(task: () => void): void {
    this.#undo.push(task)
  }

  undo(): void {
    this.#isUndone = true
    for (const task of this.#undo.splice(0).reverse()) task()
  }
}

/** A value that holds only while a function runs, until that returns. It does not follow async work. */
export class CallScoped<Value> {
  value: Value | undefined

  during<T>(value: Value | undefined, task: () => T): T {
    const before = this.value
    this.value = value
    try {
      return task()
    } finally {
      this.value = before
    }
  }
}

const upstream = new CallScoped<true>()

/** What `task` opens, before it returns, is our own leg to the real server and is not intercepted. */
export const asUpstream = <T>(task: () => T): T => upstream.during(true, task)

export const inUpstream = (): boolean => upstream.value === true
