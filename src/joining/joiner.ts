// Makes this process or thread join a cassette: its requests go to the owner, and what it starts joins too.
import { URL } from 'node:url'
import { interceptFor } from '../transport/intercept.ts'
import { linkTo } from '../transport/joining/owner-link.ts'
import { askOwner, remoteAnswerer } from '../transport/joining/remote-answerer.ts'
import type { Invitation } from '../transport/launching/environment.ts'
import { joinLaunches } from '../transport/launching/launches.ts'
import { Patches } from '../transport/patches.ts'

let hasJoined = false

export const isJoined = (): boolean => hasJoined

export function join(invitation: Invitation): void {
  // A worker that is given `cassette.env` loads the preload as well as the file for workers.
  if (hasJoined) return
  hasJoined = true
  const { address } = invitation
  const owner = remoteAnswerer(() => linkTo(address), new URL(address).username)
  // A program that inserts a cassette of its own has chosen who answers.
  interceptFor((own) => own ?? owner)
  joinLaunches(new Patches(() => false), {
    MessagePort,
    invite: () => invitation,
    warn: (message) => void askOwner(linkTo(address), 'warn', message),
  })
}
