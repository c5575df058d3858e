// Child processes of a command.
import type { ChildProcess, StdioOptions } from 'node:child_process'
import { constants } from 'node:os'
import type crossSpawn from 'cross-spawn'
import { codeOf, messageOf } from '../support/errors.ts'
import { printable } from '../support/text.ts'
import { UsageError } from './command.ts'

const IS_WINDOWS = process.platform === 'win32'

/** These signals do not end this process while the child runs. */
const CAUGHT: NodeJS.Signals[] = IS_WINDOWS
  ? ['SIGINT', 'SIGBREAK', 'SIGTERM']
  : ['SIGINT', 'SIGTERM', 'SIGHUP', 'SIGQUIT', 'SIGUSR2', 'SIGWINCH']

/**
 * A terminal sends Ctrl-C to the child as well, and a second Ctrl-C makes many programs skip their clean-up. On Windows
 * any signal that is passed on kills the child outright.
 */
const isPassedOn = (signal: NodeJS.Signals): boolean =>
  IS_WINDOWS ? signal === 'SIGTERM' : signal !== 'SIGINT' || !process.stdin.isTTY

function cannotRun(command: string, error: unknown): UsageError {
  const reason =
    codeOf(error) === 'ENOENT'
      ? 'there is no such command. Give it and its arguments as separate words.'
      : messageOf(error)
  return new UsageError(printable(`Cannot run '${command}': ${reason}`))
}

export interface Ending {
  /** The exit code as a shell reports it, which after a signal is 128 plus the signal's number. */
  code: number
  signal: NodeJS.Signals | null
}

/** Runs the user's command, and passes signals on to it. No shell interprets the arguments, even for a `.cmd`. */
export function runChild(
  [command, ...args]: readonly string[],
  env: Record<string, string>,
  stdio: StdioOptions = 'inherit',
): Promise<Ending> {
  return new Promise((resolve, reject) => {
    const spawn = require('cross-spawn') as typeof crossSpawn
    let child: ChildProcess
    try {
      child = spawn(command!, args, { stdio, env: { ...process.env, ...env } })
    } catch (error) {
      return reject(cannotRun(command!, error))
    }
    const forward = (signal: NodeJS.Signals): unknown => isPassedOn(signal) && child.kill(signal)
    for (const signal of CAUGHT) process.on(signal, forward)
    child.on('error', (error) => reject(cannotRun(command!, error)))
    child.on('close', (code, signal) => {
      for (const each of CAUGHT) process.off(each, forward)
      resolve({ code: code ?? 128 + constants.signals[signal!], signal })
    })
  })
}
