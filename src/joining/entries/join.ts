// The preload of a Node child. It takes our variables out of the environment, so the program sees what it was given.
import { applyProxyVariables, takeInvitation } from '../../transport/launching/environment.ts'
import { nativeRuntime } from '../../transport/native/runtime.ts'
import { join } from '../joiner.ts'

// Bun and Deno may load this too. They keep the variables, and use the proxy.
if (!nativeRuntime) {
  const wasProxyHeldBack = process.env['NODE_USE_ENV_PROXY'] === ''
  const invitation = takeInvitation(process.env)
  if (wasProxyHeldBack && process.env['NODE_USE_ENV_PROXY'] === '1') applyProxyVariables()
  if (invitation) join(invitation)
}
