import { printable } from '../../support/text.ts'
import { print, styled, type Span } from './terminal.ts'

/** Column widths come from this many rows. Later rows are printed as they come. */
const MEASURED_ROWS = 500
const WIDEST_PADDING = 70

const textOf = (cell: Span): string => printable(typeof cell === 'string' ? cell : cell.text)

/** Rows of text in aligned columns, printed as they come. */
export class Table {
  readonly #rightAligned: number[]
  #waiting: Span[][]
  #widths: number[] | undefined

  constructor(headings: string[], rightAligned: number[] = []) {
    this.#waiting = [headings.map((heading) => styled('bold', heading))]
    this.#rightAligned = rightAligned
  }

  add(row: Span[]): void {
    this.#waiting.push(row)
    if (this.#widths || this.#waiting.length > MEASURED_ROWS) this.#flush()
  }

  /** A table without rows prints nothing. */
  end(): void {
    if (this.#waiting.length > 1) this.#flush()
  }

  #flush(): void {
    const rows = this.#waiting
    const widthOf = (column: number): number => Math.max(...rows.map((row) => textOf(row[column] ?? '').length))
    const widths = (this.#widths ??= rows[0]!.map((_, column) => Math.min(widthOf(column), WIDEST_PADDING)))
    for (const row of rows) {
      const spans = row.flatMap((cell, column): Span[] => {
        const text = textOf(cell)
        const padding = ' '.repeat(Math.max(0, widths[column]! - text.length))
        const shown = typeof cell === 'string' ? text : { ...cell, text }
        const gap = column === 0 ? '' : '  '
        return this.#rightAligned.includes(column)
          ? [gap, padding, shown]
          : [gap, shown, column === row.length - 1 ? '' : padding]
      })
      print(...spans)
    }
    this.#waiting = []
  }
}
