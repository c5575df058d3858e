// Each client sends `{ method, headers, body, form }` and reports all that it can observe of the outcome.
import { Agent as HttpAgent, request as httpRequest } from 'node:http'
import { Agent as HttpsAgent, request as httpsRequest } from 'node:https'
import { Readable } from 'node:stream'
import { pipeline } from 'node:stream/promises'
import axios from 'axios'
import got from 'got'
import { JSDOM, VirtualConsole } from 'jsdom'
import ky from 'ky'
import nodeFetch from 'node-fetch'
import superagent from 'superagent'
import * as undici from 'undici'
import * as undici6 from 'undici6'
import { readAll } from '../support/servers.js'

const isSecure = (url) => url.startsWith('https:')
const isStream = (body) => body instanceof Readable

const likeFetch =
  (send) =>
  async (url, { body, form, ...init }) => {
    const response = await send(url, { ...init, body: form ?? body, ...(isStream(body) && { duplex: 'half' }) })
    const { status, statusText, redirected, headers } = response
    const cookies = headers.getSetCookie?.() ?? headers.raw()['set-cookie']
    return {
      status,
      statusText,
      url: response.url,
      redirected,
      type: response.type,
      headers: [...headers],
      cookies,
      body: Buffer.from(await response.arrayBuffer()),
    }
  }

const likeNodeHttp =
  (optionsFor) =>
  (url, { body, ...options }) =>
    new Promise((resolve, reject) => {
      const informational = []
      const request = (isSecure(url) ? httpsRequest : httpRequest)(
        url,
        { ...options, ...optionsFor(url) },
        (response) => {
          readAll(response).then((bytes) => {
            const { statusCode: status, statusMessage, httpVersion, rawHeaders, rawTrailers, complete } = response
            resolve({
              status,
              statusMessage,
              httpVersion,
              rawHeaders,
              rawTrailers,
              complete,
              informational,
              body: bytes,
            })
          }, reject)
        },
      )
      request
        .on('information', ({ statusCode, rawHeaders }) => informational.push([statusCode, rawHeaders]))
        .on('error', reject)
      if (isStream(body)) pipeline(body, request).catch(reject)
      else request.end(body)
    })

async function viaUndici(send, options) {
  const informational = []
  const response = await send({ ...options, onInfo: (info) => informational.push(info) })
  const body = await readAll(response.body)
  return { status: response.statusCode, headers: response.headers, trailers: response.trailers, informational, body }
}

function viaXhr(url, { method, headers = {}, body }) {
  const { window } = new JSDOM('', { url, virtualConsole: new VirtualConsole() })
  return new Promise((resolve, reject) => {
    const xhr = Object.assign(new window.XMLHttpRequest(), {
      responseType: 'arraybuffer',
      onerror: () => reject(new Error('XHR failed')),
    })
    xhr.onload = () => {
      const { status, statusText, responseURL } = xhr
      resolve({
        status,
        statusText,
        url: responseURL,
        headers: xhr.getAllResponseHeaders(),
        body: Buffer.from(new Uint8Array(xhr.response)),
      })
    }
    xhr.open(method, url)
    for (const [name, value] of Object.entries(headers)) xhr.setRequestHeader(name, value)
    xhr.send(Buffer.isBuffer(body) ? new window.Uint8Array(body) : body)
  }).finally(() => window.close())
}

const keepAlive = {
  http: new HttpAgent({ keepAlive: true, maxSockets: 2 }),
  https: new HttpsAgent({ keepAlive: true, maxSockets: 2 }),
}
const undiciAgent = new undici.Agent()
const undici6Agent = new undici6.Agent()

/** `can` lists what not every client does: decode bodies, follow redirects, send forms, streams or a GET with a body. */
export const CLIENTS = {
  fetch: { can: ['noticeCuts', 'decode', 'follow', 'form', 'stream'], send: likeFetch((...args) => fetch(...args)) },
  // Taken before any insert, so it never gets the shortcut for plain hits.
  'fetch, through the socket': { can: ['noticeCuts', 'decode', 'follow', 'form', 'stream'], send: likeFetch(fetch) },
  ky: {
    can: ['noticeCuts', 'decode', 'follow', 'form', 'stream'],
    send: likeFetch((url, init) => ky(url, { ...init, retry: 0, throwHttpErrors: false })),
  },
  'node-fetch': { can: ['noticeCuts', 'decode', 'follow', 'form', 'stream'], send: likeFetch(nodeFetch) },
  'node:http': { can: ['noticeCuts', 'stream', 'getBody', 'anyStatus'], send: likeNodeHttp(() => ({})) },
  'node:http, own agent': {
    can: ['noticeCuts', 'stream', 'getBody', 'anyStatus'],
    send: likeNodeHttp((url) => ({ agent: isSecure(url) ? keepAlive.https : keepAlive.http })),
  },
  'node:http, no agent': {
    can: ['noticeCuts', 'stream', 'getBody', 'anyStatus'],
    send: likeNodeHttp(() => ({ agent: false })),
  },
  'undici request': {
    can: ['noticeCuts', 'stream', 'getBody', 'anyStatus'],
    send: (url, options) => viaUndici((all) => undici.request(url, all), options),
  },
  'undici Agent': {
    can: ['noticeCuts', 'stream', 'getBody', 'anyStatus'],
    send: (url, options) => viaUndici((all) => undici.request(url, { ...all, dispatcher: undiciAgent }), options),
  },
  'undici 6 Agent': {
    can: ['noticeCuts', 'stream', 'getBody', 'anyStatus'],
    send: (url, options) => viaUndici((all) => undici6.request(url, { ...all, dispatcher: undici6Agent }), options),
  },
  'undici Pool': {
    can: ['noticeCuts', 'stream', 'getBody', 'anyStatus'],
    send(url, options) {
      const { origin, pathname, search } = new URL(url)
      const pool = new undici.Pool(origin, { connections: 1 })
      return viaUndici((all) => pool.request({ ...all, path: pathname + search }), options).finally(() => pool.close())
    },
  },
  axios: {
    can: ['noticeCuts', 'decode', 'follow', 'form', 'stream', 'getBody', 'anyStatus'],
    async send(url, { body, form, ...options }) {
      const response = await axios(url, {
        ...options,
        data: form ?? body,
        responseType: 'arraybuffer',
        validateStatus: null,
        proxy: false,
      })
      const { status, statusText, headers, request } = response
      return { status, statusText, headers: headers.toJSON(), url: request.res.responseUrl, body: response.data }
    },
  },
  got: {
    can: ['noticeCuts', 'decode', 'follow', 'form', 'stream', 'getBody', 'anyStatus'],
    async send(url, { body, form, ...options }) {
      const response = await got(url, {
        ...options,
        body: form ?? body,
        allowGetBody: true,
        retry: { limit: 0 },
        throwHttpErrors: false,
      })
      const { statusCode: status, statusMessage, headers, trailers, redirectUrls, ip, timings } = response
      return {
        status,
        statusMessage,
        headers,
        trailers,
        ip,
        url: response.url,
        hops: redirectUrls.map(String),
        isTimed: timings.phases.total >= 0,
        body: Buffer.from(response.rawBody),
      }
    },
  },
  superagent: {
    can: ['noticeCuts', 'decode', 'follow', 'anyStatus'],
    async send(url, { method, headers = {}, body }) {
      const response = await superagent(method, url)
        .set(headers)
        .responseType('blob')
        .ok(() => true)
        .send(body)
      return {
        status: response.status,
        headers: response.headers,
        hops: response.redirects,
        body: Buffer.isBuffer(response.body) ? response.body : Buffer.alloc(0),
      }
    },
  },
  // jsdom waits for ever for a body that was cut short, with or without a cassette.
  XMLHttpRequest: { can: ['follow', 'anyStatus'], send: viaXhr },
}

/** A failure, without the parts that name a port of our own. */
export function describeError(error) {
  if (!error) return undefined
  const { name, code, syscall, errno, address, port } = error
  return { name, code, message: error.message, syscall, errno, address, port, cause: describeError(error.cause) }
}
