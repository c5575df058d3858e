import type net from 'node:net'
import { soon } from '../../support/clock.ts'
import { requestOn } from '../internals/sockets.ts'
import { PASS_THROUGH } from '../open-exchange.ts'
import type { AgentSocket } from '../upstream/agent-socket.ts'
import { connectionOf } from './client-connection.ts'
import type { PooledSocket } from './virtual-pool.ts'

interface Loan {
  /** The virtual socket that last used the real socket. It is set while the real socket is back in its agent's pool. */
  partner: PooledSocket | undefined
  onClose: () => void
}

/** The real sockets that agents have given us for forwarded requests. */
export class BorrowedSockets {
  readonly #loans = new Map<net.Socket, Loan>()
  #isClosed = false

  /** Frees or destroys the real socket with the virtual socket. If an idle real socket closes, its partner does too. */
  tie(real: AgentSocket, socket: PooledSocket, method: string): void {
    const giveBack = (): void => {
      socket.peer.onClose = socket.onRefChange = undefined
      if (this.#isClosed) return real.destroy()
      const loan = real.socket && this.#loans.get(real.socket)
      if (loan) loan.partner = socket
      real.giveBack()
    }
    socket.prependOnceListener('free', giveBack).peer.onClose = () => real.destroy()
    real.onSocket = (opened) => {
      this.#loanOf(opened).partner = undefined
      socket.onRefChange = () => opened[socket.isRefd ? 'ref' : 'unref']?.()
      if (!socket.isRefd) soon(() => socket.onRefChange?.())
      // got opens a socket to learn the server's protocol, and then leaves that virtual socket in the agent's pool.
      const below = connectionOf(opened)
      below?.http1.expect({ method, origin: '', upstream: below.route.http1, pending: PASS_THROUGH })
    }
  }

  #loanOf(socket: net.Socket): Loan {
    const loan = this.#loans.get(socket) ?? {
      partner: undefined,
      onClose: () => {
        this.#loans.delete(socket)
        loan.partner?.peer.retire()
      },
    }
    if (!this.#loans.has(socket)) socket.once('close', loan.onClose)
    this.#loans.set(socket, loan)
    return loan
  }

  /**
   * Closes the idle sockets. Taking our listener off would not do: a pooled socket also holds the options and the async
   * context of our request, and under Jest these keep the whole test file in memory.
   */
  close(): void {
    this.#isClosed = true
    for (const [socket, { partner, onClose }] of this.#loans) {
      socket.off('close', onClose)
      // Until the socket has closed, its agent would still give it to the next request.
      if (partner && !requestOn(socket)) socket.destroy().emit('agentRemove')
    }
    this.#loans.clear()
  }
}
