// The server's side of a script. `expect` notes what comes for one request in `seen`, and returns the acts on it.
import http2 from 'node:http2'
import net from 'node:net'

export const FILLER = 0xaa

function http1() {
  let onData
  const server = net.createServer({ noDelay: true }, (socket) => socket.on('data', (data) => onData(socket, data)))
  return {
    server,
    expect({ framing, length }, seen) {
      let socket
      onData = (from, data) => {
        socket ??= from.on('close', () => (seen.isClosed = true))
        // Of the body alone, as a chunk's closing line break may come with the next one.
        seen.bytes += data.filter((byte) => byte === FILLER).length
      }
      const fields = {
        length: `Content-Length: ${length}\r\n`,
        closing: `Content-Length: ${length}\r\nConnection: close\r\n`,
        chunked: 'Transfer-Encoding: chunked\r\n',
        none: '',
      }
      const send = (...parts) => socket.writable && socket.write(Buffer.concat(parts.map((part) => Buffer.from(part))))
      return {
        hasRequest: () => socket !== undefined,
        head: () => send(`HTTP/1.1 200 OK\r\n${fields[framing]}\r\n`),
        data: (bytes) =>
          framing === 'chunked' ? send(`${bytes.length.toString(16)}\r\n`, bytes, '\r\n') : send(bytes),
        finish: () => (framing === 'chunked' ? send('0\r\n\r\n') : framing !== 'length' && socket.end()),
        together: (acts) => (socket.cork(), acts(), socket.uncork()),
        stall: () => socket.pause(),
        resume: () => socket.resume(),
        close: () => socket.end(),
        reset: () => socket.destroyed || socket.writableEnded || socket.resetAndDestroy(),
      }
    },
  }
}

function http2Server() {
  let onStream
  const server = http2.createServer().on('stream', (stream) => onStream(stream.on('error', () => {})))
  server.on('session', (session) => session.on('error', () => {}))
  return {
    server,
    expect({ framing, length }, seen) {
      let stream
      let session
      onStream = (given) => {
        ;({ session } = stream = given)
        stream.on('data', (data) => (seen.bytes += data.length))
        stream.on('end', () => (seen.isWhole = !stream.aborted && !stream.rstCode))
        stream.on('close', () => (seen.isClosed = true))
      }
      const ifOpen = (act) => (bytes) => stream.closed || stream.destroyed || act(bytes)
      const fields = framing === 'length' || framing === 'closing' ? { 'content-length': length } : {}
      return {
        hasRequest: () => stream !== undefined,
        head: ifOpen(() => stream.respond({ ':status': 200, ...fields })),
        data: ifOpen((bytes) => stream.write(bytes)),
        finish: ifOpen(() => stream.end()),
        together: (acts) => acts(),
        stall: () => stream.pause(),
        resume: () => stream.resume(),
        close: () => session.destroy(),
        reset: ifOpen(() => stream.destroy(new Error('reset'))),
      }
    },
  }
}

export const scriptedServerFor = (client) => (client === 'node:http2' ? http2Server() : http1())
