/** A point at which one side of a stream waits until the other side lets it go on. */
export class Gate {
  /** Set while the gate is shut. */
  opened: Promise<void> | undefined
  #resolve: (() => void) | undefined

  /** Returns the promise that `open` resolves. */
  shut(): Promise<void> {
    return (this.opened ??= new Promise((resolve) => (this.#resolve = resolve)))
  }

  open(): void {
    this.#resolve?.()
    this.opened = this.#resolve = undefined
  }
}
