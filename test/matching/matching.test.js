import { bodyWithoutFields, configure, header, uriWithoutParams, useCassette } from 'cassette-vcr'
import { expect, test } from 'vitest'
import { nodeRequest, post, postJson, rejection, text } from '../support/clients.js'
import { cassetteOf, recordThenReplay, temporaryLibrary } from '../support/library.js'
import { expectNoConnection, startServer } from '../support/servers.js'

const library = temporaryLibrary()
const JSON_TYPE = { 'content-type': 'application/json' }
const FORM_TYPE = { 'content-type': 'application/x-www-form-urlencoded' }

async function matches(matchRequestsOn, stored, live) {
  const defaults = { uri: 'http://localhost/a', method: 'POST' }
  const { uri, method, ...request } = { ...defaults, ...stored }
  library.write('demo', cassetteOf({ uri, method, request }))
  const { uri: url, ...options } = { ...defaults, ...live }
  const attempt = () =>
    nodeRequest(url, options).then(
      () => true,
      (error) => (error.code === 'ERR_CASSETTE_UNHANDLED_REQUEST' ? false : error),
    )
  return expectNoConnection(() => useCassette('demo', { matchRequestsOn }, attempt))
}

test.each([
  ['HTTP://LocalHost:80/a', 'http://localhost/a', true],
  ['https://localhost:443', 'https://localhost/', true],
  ['http://localhost/%61%7e/%c3%a9', 'http://localhost/a~/é', true],
  ['http://localhost/x/../a#part', 'http://localhost/a', true],
  ['http://localhost/a?x=1&y=2', 'http://localhost/a?y=2&x=1', true],
  ['http://localhost/a?q=a+b', 'http://localhost/a?q=a%20b', true],
  ['http://localhost/a?q=a%2Bb', 'http://localhost/a?q=a+b', false],
  ['http://localhost/a?x=1&x=2', 'http://localhost/a?x=2&x=1', false],
  ['http://localhost/a?x=1&x=2', 'http://localhost/a?x=2', false],
  ['http://localhost/a?x=1%26y%3D2', 'http://localhost/a?x=1&y=2', false],
  ['http://localhost/a%2Fb', 'http://localhost/a/b', false],
  ['http://localhost/a/', 'http://localhost/a', false],
  ['http://localhost/A', 'http://localhost/a', false],
  ['https://localhost/a', 'http://localhost/a', false],
  ['http://localhost:81/a', 'http://localhost/a', false],
])('uri: %s against %s is %s', async (stored, live, expected) => {
  expect(await matches(['uri'], { uri: stored }, { uri: live })).toBe(expected)
})

const json = (body) => ({ headers: JSON_TYPE, body })
const form = (body) => ({ headers: FORM_TYPE, body })
const at = (uri) => ({ uri: `http://localhost${uri}` })

test.each([
  ['method', { method: 'put' }, { method: 'PUT', ...at('/b') }, { method: 'POST' }],
  ['host', { uri: 'https://LOCALHOST.:8/x' }, {}, { uri: 'http://127.0.0.1/x' }],
  ['path', at(':9/a?x=1'), {}, at('/b')],
  ['query', at('/x?a=1&b=2'), at('/y?b=2&a=1'), at('/x?a=1')],
  [
    'headers',
    { headers: { 'X-A': ['1'], 'Content-Length': '9' } },
    { headers: { 'x-a': '1' } },
    { headers: { 'x-a': '1', 'x-b': '2' } },
  ],
  ['body', json('{"a":1.0,"b":[1,2]}'), json('{ "b": [1, 2], "a": 1 }'), json('{"a":1,"b":[2,1]}')],
  ['body', json('{"id":9007199254740993}'), json('{"id": 9007199254740993}'), json('{"id":9007199254740992}')],
  ['body', json('{"a":"1"}'), json('{"a":"\\u0031"}'), json('{"a":1}')],
  ['body', json('{broken'), json('{broken'), json('{ broken')],
  ['body', form('a=1&b=x+y'), form('b=x%20y&a=1'), form('a=1&b=z')],
  ['body', { body: '{"a":1}' }, { body: '{"a":1}' }, { body: '{"a": 1}' }],
  ['rawBody', json('{"a":1}'), { body: '{"a":1}' }, json('{"a": 1}')],
  ['bodyAsJson', { body: '{"a":1,"b":2}' }, { body: '{"b":2,"a":1}' }, { body: '{"a":1}' }],
  [uriWithoutParams('t', 'f'), at('/a?x=1&t=5&f[a]=1'), at('/a?t=6&x=1'), at('/a?t=5&x=2')],
  [
    bodyWithoutFields('nonce'),
    json('{"a":[{"nonce":1,"b":2}]}'),
    json('{"a":[{"b":2}],"nonce":3}'),
    json('{"a":[{"nonce":1,"b":3}]}'),
  ],
  [
    bodyWithoutFields(['meta.id']),
    json('{"id":1,"meta":{"id":1}}'),
    json('{"id":1,"meta":{"id":2}}'),
    json('{"id":2,"meta":{"id":1}}'),
  ],
  [bodyWithoutFields('t'), form('a=1&t=1'), form('t=2&a=1'), form('a=2&t=1')],
  [header('X-Tenant'), { headers: { 'x-tenant': 'a', other: '1' } }, { headers: { 'X-TENANT': 'a' } }, {}],
  [(live, stored) => live.body.length === stored.body.length, { body: 'abc' }, { body: 'xyz' }, { body: 'ab' }],
])('matcher %# takes its like and refuses the rest', async (matcher, stored, like, unlike) => {
  expect([await matches([matcher], stored, like), await matches([matcher], stored, unlike)]).toEqual([true, false])
})

test('body and headers match multipart whatever its boundary', async () => {
  const server = await startServer()
  const upload = (content) => {
    const data = new FormData()
    data.set('title', 'report')
    data.set('file', new Blob([content]), 'a.bin')
    return post(server.url, data)
  }
  const options = { matchRequestsOn: ['uri', 'headers', 'body'] }
  const { recorded, replayed } = await recordThenReplay(server, () => upload('one'), options)
  expect(replayed).toBe(recorded)
  expect((await rejection(useCassette('demo', options, () => upload('two')))).message).toContain(
    'multipart field file differs',
  )
})

test('custom matchers work by name', async () => {
  configure({ matchers: { firstSegment: (live, stored) => live.uri.split('/')[3] === stored.uri.split('/')[3] } })
  expect(await matches(['firstSegment'], at('/users/1'), at('/users/2'))).toBe(true)
  expect(await matches(['firstSegment'], at('/users/1'), at('/teams/1'))).toBe(false)
})

test('an async matcher is an error and no match', async () => {
  await expect(matches([async () => false], {}, {})).rejects.toThrow('must be true or false')
})

test('concurrent POSTs to one URL get their own answers in any order', async () => {
  const server = await startServer((_, response, body) => response.end(body))
  const ids = Array.from({ length: 20 }, (_, id) => id)
  const { replayed } = await recordThenReplay(server, (phase) =>
    Promise.all((phase === 'record' ? ids : ids.toReversed()).map((id) => postJson(server.url, { id }))),
  )
  expect(replayed).toEqual(ids.toReversed().map((id) => `{"id":${id}}`))
})

test('a look-up is shown only the candidates that the index leaves', async () => {
  library.write(
    'demo',
    cassetteOf(...Array.from({ length: 500 }, (_, id) => ({ uri: `http://localhost/${id}`, body: `#${id}` }))),
  )
  const shown = []
  const spy = (_, stored) => shown.push(stored.uri) > 0
  const answer = await useCassette('demo', { matchRequestsOn: [spy, 'method', 'uri'] }, () =>
    text('http://localhost/499'),
  )
  expect([answer, shown]).toEqual(['#499', ['http://localhost/499']])
})
