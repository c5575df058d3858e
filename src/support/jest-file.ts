// Under Jest each test file loads a copy of the package, and they all patch the one Node.
import { hostProcess } from './disk.ts'

/** Jest hands this to each module. */
declare const jest: { isEnvironmentTornDown?: () => boolean } | undefined

const listeners = (): unknown[] => hostProcess.listeners('uncaughtException')

/** Returns the function that tells whether the test file of this copy is over. */
export function watchJestFile(): () => boolean {
  if (typeof jest !== 'object') return () => false
  if (jest.isEnvironmentTornDown) return () => jest.isEnvironmentTornDown!()
  // Jest 28 has no such function. It has a listener from the file's own realm for as long as the file runs.
  const own = listeners().find((listener) => listener instanceof Function && listener.name === 'uncaught')
  return () => own !== undefined && !listeners().includes(own)
}
