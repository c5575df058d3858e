// The websocket_messages of an interaction.
import type { SocketMessage } from '../../http/messages.ts'
import type { PlainObject } from '../../support/values.ts'
import { compact } from '../fields.ts'
import type { Field } from '../tree.ts'

function readContent(field: Field): Omit<SocketMessage, 'from'> {
  const [text, base64, close] = [field.get('text'), field.get('base64'), field.get('close')]
  if ([text, base64, close].filter(({ present }) => present).length !== 1)
    throw field.problem('must have one of text, base64 and close')
  if (text.present) return { type: 'text', data: text.bytes() }
  if (base64.present) return { type: 'binary', data: base64.base64() }
  const code = close.number()
  if (!Number.isInteger(code) || code < 1000 || code > 4999)
    throw close.problem('must be a close code from 1000 to 4999')
  return { type: 'close', code, data: field.get('reason').bytes() }
}

export const readMessages = (list: Field): SocketMessage[] =>
  list.items().map((field) => {
    const from = field.get('from').text()
    if (from !== 'client' && from !== 'server') throw field.get('from').problem('must be client or server')
    const delay = field.get('delay_ms').number(0)
    return { from, ...readContent(field), ...(delay > 0 && { delay }) }
  })

export const writeMessages = (messages: SocketMessage[]): PlainObject[] =>
  messages.map(({ from, type, data, code, delay }) =>
    compact({
      from,
      text: type === 'text' && data.toString(),
      base64: type === 'binary' && data.toString('base64'),
      close: type === 'close' && code,
      reason: type === 'close' && data.length > 0 && data.toString(),
      delay_ms: delay,
    }),
  )
