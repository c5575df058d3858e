// All that the commands print goes through here.
import { once } from 'node:events'
import { clearInterval, elapsed, setInterval } from '../../support/clock.ts'
import { codeOf } from '../../support/errors.ts'
import { printableLines, unicodeEscape } from '../../support/text.ts'

export const EXIT = { fine: 0, findings: 1, couldNotRun: 2 } as const

/** Sets the exit code, unless a higher code is set already. */
export function exitWith(code: number): void {
  process.exitCode = Math.max(Number(process.exitCode ?? 0), code)
}

/** A reader such as `head` may leave early. The work goes on, so that the exit code is still true. */
export function tolerateClosedPipes(): void {
  for (const stream of [process.stdout, process.stderr]) {
    stream.on('error', (error) => {
      if (codeOf(error) !== 'EPIPE' && codeOf(error) !== 'ERR_STREAM_DESTROYED') exitWith(EXIT.couldNotRun)
    })
  }
}

const STYLES = { bold: 1, dim: 2, red: 31, green: 32, yellow: 33, cyan: 36 }
type Style = keyof typeof STYLES

/** Plain or styled text. A style is applied after any escape codes in the text have been made harmless. */
export type Span = string | { text: string; style: Style }

export const styled = (style: Style, text: string): Span => ({ style, text })

const isFancy = (stream: NodeJS.WriteStream): boolean => Boolean(stream.isTTY) && process.env['TERM'] !== 'dumb'

function render(stream: NodeJS.WriteStream, spans: Span[]): string {
  const hasColour = isFancy(stream) && !process.env['NO_COLOR']
  const paint = (span: Span): string => {
    if (typeof span === 'string') return printableLines(span)
    return hasColour ? `\x1b[${STYLES[span.style]}m${printableLines(span.text)}\x1b[0m` : printableLines(span.text)
  }
  return spans.map(paint).join('')
}

let progressIsShown = false

function clearProgress(): void {
  if (progressIsShown) process.stderr.write('\r\x1b[K')
  progressIsShown = false
}

function write(stream: NodeJS.WriteStream, text: string): void {
  clearProgress()
  if (!stream.destroyed) stream.write(text)
}

export const print = (...spans: Span[]): void => write(process.stdout, `${render(process.stdout, spans)}\n`)

export const note = (...spans: Span[]): void => write(process.stderr, `${render(process.stderr, spans)}\n`)

export function complain(message: string): void {
  note(styled('red', 'error: '), message)
  exitWith(EXIT.couldNotRun)
}

/** JSON.stringify leaves some characters that a terminal acts on, so they are escaped here. */
const jsonText = (value: unknown, indent = 2): string =>
  JSON.stringify(value, null, indent).replace(/[\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069]/g, unicodeEscape)

export const printJson = (value: unknown): void => write(process.stdout, `${jsonText(value)}\n`)

export const printJsonLine = (value: unknown): void => write(process.stdout, `${jsonText(value, 0)}\n`)

/** A JSON list that is printed as it grows, so that its length costs no memory. */
export class JsonList {
  #isEmpty = true

  add(item: unknown): void {
    write(process.stdout, `${this.#isEmpty ? '[' : ','}\n${jsonText(item).replace(/^/gm, '  ')}`)
    this.#isEmpty = false
  }

  end(): void {
    write(process.stdout, this.#isEmpty ? '[]\n' : '\n]\n')
  }
}

/** Waits for a slow reader, so that output does not pile up in memory. */
export async function drained(): Promise<void> {
  if (process.stdout.writableNeedDrain && !process.stdout.destroyed) await once(process.stdout, 'drain').catch(() => {})
}

const PROGRESS_EVERY_MS = 200

/** A counter on standard error, for work that takes a while and only on a terminal. */
export class Progress {
  readonly #label: string
  readonly #timer: NodeJS.Timeout
  #done = 0
  #shownAt = elapsed()

  constructor(label: string) {
    this.#label = label
    this.#timer = setInterval(() => this.#show(), PROGRESS_EVERY_MS).unref()
  }

  step(): void {
    this.#done++
    this.#show()
  }

  #show(): void {
    if (!isFancy(process.stderr) || elapsed() - this.#shownAt < PROGRESS_EVERY_MS) return
    this.#shownAt = elapsed()
    process.stderr.write(`\r\x1b[K${this.#done} ${this.#label}…`)
    progressIsShown = true
  }

  end(): void {
    clearInterval(this.#timer)
    clearProgress()
  }
}
