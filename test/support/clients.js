import http from 'node:http'
import https from 'node:https'
import { readAll } from './servers.js'

export const text = async (url, init) => (await fetch(url, init)).text()

export const post = (url, body, headers = {}) => text(url, { method: 'POST', body, headers })

export const postJson = (url, json) =>
  post(url, typeof json === 'string' ? json : JSON.stringify(json), { 'content-type': 'application/json' })

export function nodeRequest(url, { body, ...options } = {}) {
  return new Promise((resolve, reject) => {
    const request = (url.startsWith('https:') ? https : http).request(url, options, (response) => {
      readAll(response).then(
        (bytes) => resolve({ status: response.statusCode, headers: response.headers, body: bytes, response, request }),
        reject,
      )
    })
    request.on('error', reject).end(body)
  })
}

export function rejection(promise) {
  return promise.then(
    () => Promise.reject(new Error('Expected a rejection')),
    (error) => error,
  )
}

/** Why a fetch failed. */
export const causeOf = async (promise) => (await rejection(promise)).cause
