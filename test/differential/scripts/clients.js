// The client's side of a script. `open` starts a request, notes what it is told in `seen`, and returns the acts on it.
import http from 'node:http'
import http2 from 'node:http2'

const codeOf = (error) => error.cause?.code ?? error.code ?? error.name

function nodeHttp(url, keepAlive) {
  const agent = new http.Agent({ keepAlive })
  return {
    close: () => agent.destroy(),
    open(path, { upload, readsLate }, seen) {
      const headers = typeof upload === 'number' ? { 'Content-Length': upload } : {}
      const request = http.request(url + path, { agent, headers, method: upload === 'none' ? 'GET' : 'PUT' })
      let isReading = !readsLate
      let response
      request.on('finish', () => (seen.isSent = true)).on('close', () => (seen.isClosed = true))
      request.on('error', (error) => (seen.error ??= codeOf(error)))
      request.on('response', (given) => {
        Object.assign(seen, { status: given.statusCode, isReused: request.reusedSocket })
        response = given.on('data', ({ length }) => (seen.bytes += length)).on('end', () => (seen.isWhole = true))
        response.on('error', (error) => (seen.error ??= codeOf(error)))
        if (!isReading) response.pause()
      })
      if (upload === 'none') request.end()
      return {
        write: (bytes) => request.write(bytes),
        end: () => request.end(),
        abort: () => request.destroy(),
        read() {
          isReading = true
          response?.resume()
        },
      }
    },
  }
}

/** An Agent of the undici that is inside Node, so that each run starts with no connection. */
async function newDispatcher() {
  await fetch('data:,')
  return new (
    globalThis[Symbol.for('undici.globalDispatcher.2')] ?? globalThis[Symbol.for('undici.globalDispatcher.1')]
  ).constructor()
}

async function viaFetch(url) {
  const dispatcher = await newDispatcher()
  return {
    close: () => dispatcher.destroy(),
    open(path, { upload, readsLate }, seen) {
      const aborting = new AbortController()
      let source
      let read
      const reading = new Promise((resolve) => (read = resolve))
      const headers = typeof upload === 'number' ? { 'Content-Length': upload } : {}
      const body = new ReadableStream({ start: (controller) => void (source = controller) })
      const init = upload === 'none' ? {} : { method: 'PUT', headers, body, duplex: 'half' }
      fetch(url + path, { ...init, dispatcher, signal: aborting.signal })
        .then(async (response) => {
          seen.status = response.status
          if (readsLate) await reading
          for await (const { length } of response.body) seen.bytes += length
          seen.isWhole = true
        })
        .catch((error) => (seen.error = codeOf(error)))
      const ifOpen = (act) => (bytes) => {
        try {
          act(bytes)
        } catch {
          // fetch has cancelled the stream.
        }
      }
      return {
        write: ifOpen((bytes) => source.enqueue(bytes)),
        end: ifOpen(() => source.close()),
        abort: () => aborting.abort(),
        read,
      }
    },
  }
}

function viaHttp2(url) {
  let session
  return {
    close: () => session?.close(),
    open(path, { upload, readsLate }, seen) {
      if (!session || session.closed || session.destroyed) session = http2.connect(url).on('error', () => {})
      const headers = typeof upload === 'number' ? { 'content-length': upload } : {}
      const stream = session.request({ ...headers, ':path': path, ':method': upload === 'none' ? 'GET' : 'PUT' })
      stream.on('response', (fields) => (seen.status = fields[':status']))
      stream.on('data', ({ length }) => (seen.bytes += length)).on('end', () => (seen.isWhole = true))
      stream.on('error', (error) => (seen.error = codeOf(error)))
      stream.on('close', () => Object.assign(seen, { isClosed: true, resetCode: stream.rstCode }))
      if (readsLate) stream.pause()
      return {
        write: (bytes) => stream.writable && stream.write(bytes),
        end: () => stream.writable && stream.end(),
        abort: () => stream.destroy(),
        read: () => stream.resume(),
      }
    },
  }
}

export const SCRIPTED_CLIENTS = {
  'node:http': (url) => nodeHttp(url, true),
  'node:http without keep-alive': (url) => nodeHttp(url, false),
  fetch: viaFetch,
  'node:http2': viaHttp2,
}
