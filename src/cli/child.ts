// Child processes of a command.
import { spawn, type StdioOptions } from 'node:child_process'
import { constants } from 'node:os'
import { codeOf, messageOf } from '../support/errors.ts'
import { printable } from '../support/text.ts'
import { UsageError } from './command.ts'

const FORWARDED = ['SIGINT', 'SIGTERM', 'SIGHUP', 'SIGQUIT', 'SIGUSR2', 'SIGWINCH'] as const

export interface Ending {
  /** As a shell reports it: 128 and the number of a signal. */
  code: number
  signal: NodeJS.Signals | null
}

/** Runs the user's command without a shell, and passes signals on to it. */
export function runChild(
  [command, ...args]: readonly string[],
  env: Record<string, string>,
  stdio: StdioOptions = 'inherit',
): Promise<Ending> {
  return new Promise((resolve, reject) => {
    const child = spawn(command!, args, { stdio, env: { ...process.env, ...env } })
    // A terminal sends Ctrl-C to the child as well, and a second one makes many programs skip their clean-up.
    const forward = (signal: NodeJS.Signals): unknown =>
      (signal === 'SIGINT' && process.stdin.isTTY) || child.kill(signal)
    for (const signal of FORWARDED) process.on(signal, forward)
    child.on('error', (error) => {
      const reason =
        codeOf(error) === 'ENOENT'
          ? 'there is no such command. Give it and its arguments as separate words.'
          : messageOf(error)
      reject(new UsageError(printable(`Cannot run '${command}': ${reason}`)))
    })
    child.on('close', (code, signal) => {
      for (const each of FORWARDED) process.off(each, forward)
      resolve({ code: code ?? 128 + constants.signals[signal!], signal })
    })
  })
}
