// Joins answering/ to transport/. Every entry point that intercepts imports this.
import { beginRequest } from './answering/answer.ts'
import { watchExit } from './api/exiting.ts'
import { environmentOf, watchLaunches } from './joining/children.ts'
import { addressFor } from './joining/owner.ts'
import { listensOn } from './transport/internals/launches.ts'
import { interceptWith, joinWith } from './scopes/interception.ts'
import { ignores, protocolFor } from './answering/protocols.ts'
import { beginShortcut } from './answering/shortcut.ts'
import { escaped, slipped } from './answering/slipped.ts'
import { watchJestFile } from './support/jest-file.ts'
import { intercept } from './transport/intercept.ts'
import { wrapNativeGlobals } from './transport/native/globals.ts'
import { nativeRuntime } from './transport/native/runtime.ts'

if (nativeRuntime) wrapNativeGlobals(nativeRuntime)

interceptWith(() => {
  const stop = intercept(
    { begin: beginRequest, beginShortcut, protocolFor, ignores, slipped, slippedWrite: slipped, escaped },
    watchJestFile(),
  )
  const stopWatching = watchExit()
  return () => {
    stop()
    stopWatching()
  }
})

joinWith({ watchLaunches, environmentOf, addressFor, listensOn })
