// Joins answering/ to transport/. Every entry point that intercepts imports this.
import { beginRequest } from './answering/answer.ts'
import { saveAtExit } from './api/ejecting.ts'
import { interceptWith } from './scopes/interception.ts'
import { ignores, protocolFor } from './answering/protocols.ts'
import { replayAtOnce } from './answering/shortcut.ts'
import { escaped, slipped } from './answering/slipped.ts'
import { intercept } from './transport/intercept.ts'
import { nativeCode } from './transport/native/load.ts'
import { nativeRuntime } from './transport/native/runtime.ts'

/** Jest hands this to each module. Each test file loads a copy of the package, and they all patch the one Node. */
declare const jest: { isEnvironmentTornDown?: () => boolean } | undefined

const isAbandoned = (): boolean => typeof jest === 'object' && jest.isEnvironmentTornDown?.() === true

if (nativeRuntime) nativeCode().wrapNativeGlobals(nativeRuntime)

interceptWith(() => {
  const stop = intercept({ begin: beginRequest, replayAtOnce, protocolFor, ignores, slipped, escaped }, isAbandoned)
  process.on('exit', saveAtExit)
  return () => {
    stop()
    process.off('exit', saveAtExit)
  }
})
