// The code for Bun and Deno is a file of its own in dist/, which Node does not read.
import type * as Native from './globals.ts'

export const nativeCode = (): typeof Native => require('./native.cjs') as typeof Native
