// The debug log, without secrets.
import { debuglog } from 'node:util'
import type { RequestHead } from '../http/messages.ts'
import { cautiousUri } from '../secrets/index.ts'
import { printable } from '../support/text.ts'
import { settings } from './configuration.ts'

const debug = debuglog('cassette')

/** `line` is called only if there is a logger, or `NODE_DEBUG` asks for the log. */
export function log(line: () => string): void {
  const { logger } = settings()
  if (typeof logger === 'function') logger(printable(line()))
  else if (logger) logger.debug(printable(line()))
  else if (debug.enabled) debug('%s', printable(line()))
}

export const logLine = (request: RequestHead): string =>
  printable(`${request.method} ${cautiousUri(request, settings().policy)}`)
