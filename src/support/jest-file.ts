// Under Jest each test file loads a copy of the package, and they all patch the one Node.
import { hostProcess } from './disk.ts'

/** Jest gives each module this variable. */
declare const jest: { isEnvironmentTornDown?: () => boolean } | undefined

const listeners = (): unknown[] => hostProcess.listeners('uncaughtException')

/** Returns a function that tells whether the test file that loaded this copy of the package has ended. */
export function watchJestFile(): () => boolean {
  if (typeof jest !== 'object') return () => false
  if (jest.isEnvironmentTornDown) return () => jest.isEnvironmentTornDown!()
  // Jest 28 has no such function, but keeps a listener from the test file's realm for as long as the file runs.
  const own = listeners().find((listener) => listener instanceof Function && listener.name === 'uncaught')
  return () => own !== undefined && !listeners().includes(own)
}
