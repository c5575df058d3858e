import { createHash, randomBytes } from 'node:crypto'
import zlib from 'node:zlib'
import { BedrockRuntimeClient, ConverseStreamCommand } from '@aws-sdk/client-bedrock-runtime'
import { DynamoDB } from '@aws-sdk/client-dynamodb'
import { GetObjectCommand, S3 } from '@aws-sdk/client-s3'
import { SQS } from '@aws-sdk/client-sqs'
import { getSignedUrl } from '@aws-sdk/s3-request-presigner'
import { useCassette } from 'cassette-vcr'
import { describe, expect, test } from 'vitest'
import { nodeRequest, rejection, text } from '../support/clients.js'
import { cassetteOf, recordThenReplay, temporaryLibrary } from '../support/library.js'
import { startServer } from '../support/servers.js'
import { awsOptions, threeWays } from './helpers.js'
import { json } from './servers.js'

const library = temporaryLibrary()
const PLACE = { Bucket: 'bucket', Key: 'a.json' }
const hash = (name, bytes, spelling = 'base64') => createHash(name).update(bytes).digest(spelling)
const withSecret = () => `{"id":1,"access_token":"${randomBytes(16).toString('hex')}"}`
// Not as we would compress it.
const gzip = (content) => zlib.gzipSync(content, { level: 0 })

function uint32(value) {
  const bytes = Buffer.alloc(4)
  bytes.writeUInt32BE(value)
  return bytes
}

describe('a checksum', () => {
  /** The SDK works it out, for an upload that the server then serves. */
  async function objectServer(body, algorithm, headers = {}) {
    let checksum
    const name = `x-amz-checksum-${algorithm.toLowerCase()}`
    const server = await startServer((request, response) => {
      checksum ??= request.headers[name]
      response.writeHead(200, { [name]: checksum, ...headers }).end(request.method === 'GET' ? body : '')
    })
    await new S3(awsOptions(server)).putObject({ ...PLACE, Body: body, ChecksumAlgorithm: algorithm })
    const get = async (key) => {
      const { Body } = await new S3(awsOptions(server, key)).getObject({ ...PLACE, ChecksumMode: 'ENABLED' })
      return Buffer.from(await Body.transformToByteArray())
    }
    return Object.assign(server, { get })
  }

  test('of a compressed object with no secret replays with its exact bytes', async () => {
    const body = gzip('{"id":1}')
    const server = await objectServer(body, 'CRC32', { 'Content-Encoding': 'gzip' })
    const seen = []
    expect(
      await threeWays(server, server.get, {
        hooks: { beforeRecord: ({ response }) => void seen.push(String(response.body)) },
      }),
    ).toEqual(body)
    expect([seen, library.read('demo')]).toEqual([['{"id":1}'], expect.stringContaining('format_version: 1')])
  })

  test.each(
    ['CRC32', 'CRC32C', 'CRC64NVME', 'SHA1', 'SHA256'].flatMap((name) => [
      [name, false],
      [name, true],
    ]),
  )('%s stays right when a field is redacted (compressed: %s)', async (algorithm, isCompressed) => {
    const server = await objectServer(
      isCompressed ? gzip(withSecret()) : Buffer.from(withSecret()),
      algorithm,
      isCompressed && { 'Content-Encoding': 'gzip' },
    )
    const { replayed } = await recordThenReplay(server, () => server.get())
    expect(String(isCompressed ? zlib.gunzipSync(replayed) : replayed)).toBe(
      '{"id":1,"access_token":"__REDACTED_1_access_token__"}',
    )
  })

  test('that was wrong stays wrong', async () => {
    const server = await objectServer(Buffer.from(withSecret()), 'CRC32', { 'x-amz-checksum-crc32': 'AAAAAA==' })
    const { recorded, replayed } = await recordThenReplay(server, () => rejection(server.get()))
    for (const { message } of [recorded, replayed]) expect(message).toContain('Checksum mismatch: expected "AAAAAA=="')
  })

  test.each([
    ['Content-MD5', (bytes) => hash('md5', bytes)],
    ['X-Goog-Hash', (bytes) => `crc32c=AAAAAA==, md5=${hash('md5', bytes)}`],
    ['Content-Digest', (bytes) => `sha-256=:${hash('sha256', bytes)}:`],
    ['X-Amz-Crc32', (bytes) => String(zlib.crc32(bytes))],
    ['Content-Range', (bytes) => `bytes 0-${bytes.length - 1}/${bytes.length}`],
  ])('in %s follows an echo that is put back, and a new compression', async (name, of) => {
    const server = await startServer(({ headers }, response) => {
      const body = gzip(`you sent ${headers.authorization}`)
      response
        .writeHead(name === 'Content-Range' ? 206 : 200, { [name]: of(body), 'Content-Encoding': 'gzip' })
        .end(body)
    })
    const get = (phase) =>
      nodeRequest(server.url, {
        headers: { Authorization: `Bearer the-key-to-${phase}-with-and-${phase === 'record' ? 'more' : ''}` },
      })
    const { response, body } = (await recordThenReplay(server, get)).replayed
    expect([String(zlib.gunzipSync(body)), response.headers[name.toLowerCase()]]).toEqual([
      'you sent Bearer the-key-to-replay-with-and-',
      of(body),
    ])
  })

  test('a compressed 206 replays with the bytes that its range names', async () => {
    const whole = gzip('some text '.repeat(20))
    const server = await startServer(({ url }, response) => {
      const part = url === '/all' ? whole : whole.subarray(0, 50)
      response
        .writeHead(206, { 'Content-Encoding': 'gzip', 'Content-Range': `bytes 0-${part.length - 1}/${whole.length}` })
        .end(part)
    })
    const get = async (path) =>
      nodeRequest(server.url + path).then(({ response, body }) => [response.headers['content-range'], body])
    const seen = await threeWays(server, async () => [await get('/all'), await get('/start')])
    expect(seen.map(([, body]) => body)).toEqual([whole, whole.subarray(0, 50)])
  })

  test('beside an SQS message, or of the one that was sent, stays right', async () => {
    const stored = withSecret()
    const server = await startServer(({ headers }, response, body) => {
      const isSend = headers['x-amz-target'].endsWith('SendMessage')
      const md5 = hash('md5', isSend ? JSON.parse(body).MessageBody : stored, 'hex')
      json(response, isSend ? { MD5OfMessageBody: md5 } : { Messages: [{ Body: stored, MD5OfBody: md5 }] })
    })
    const { replayed } = await recordThenReplay(server, async (phase) => {
      const [sqs, QueueUrl] = [new SQS(awsOptions(server)), `${server.url}/1/queue`]
      await sqs.sendMessage({ QueueUrl, MessageBody: `{"password":"the one to ${phase} with"}` })
      return (await sqs.receiveMessage({ QueueUrl })).Messages[0].Body
    })
    expect(replayed).toContain('__REDACTED_1_access_token__')
    expect(library.read('demo')).not.toContain(hash('md5', '{"password":"the one to record with"}', 'hex'))
  })

  test("and the lengths of an event stream's frames stay right", async () => {
    const withCrc = (...parts) => Buffer.concat([...parts, uint32(zlib.crc32(Buffer.concat(parts)))])
    function frame(delta) {
      const pairs = [
        [':message-type', 'event'],
        [':event-type', 'contentBlockDelta'],
      ]
      const headers = Buffer.concat(
        pairs.flatMap(([name, value]) =>
          [[name.length], name, [7, 0, value.length], value].map((part) => Buffer.from(part)),
        ),
      )
      const payload = Buffer.from(JSON.stringify({ delta }))
      return withCrc(withCrc(uint32(headers.length + payload.length + 16), uint32(headers.length)), headers, payload)
    }
    const body = Buffer.concat([
      frame({ text: `Send Bearer ${randomBytes(30).toString('hex')}` }),
      frame({ text: 'Hi' }),
    ])
    const server = await startServer((_, response) =>
      response.writeHead(200, { 'Content-Type': 'application/vnd.amazon.eventstream' }).end(body),
    )
    const { replayed } = await recordThenReplay(server, async () => {
      const client = new BedrockRuntimeClient({
        ...awsOptions(server),
        requestHandler: new S3(awsOptions(server)).config.requestHandler,
      })
      const deltas = []
      for await (const { contentBlockDelta } of (await client.send(new ConverseStreamCommand({ modelId: 'any' })))
        .stream)
        deltas.push(contentBlockDelta.delta)
      return deltas
    })
    expect(replayed).toEqual([{ text: 'Send Bearer __REDACTED_1_bearer__' }, { text: 'Hi' }])
  })
})

describe('an operation in a header', () => {
  test("keeps DynamoDB's GetItem from answering a DeleteItem", async () => {
    const server = await startServer(({ headers }, response) =>
      json(response, { Item: { by: { S: headers['x-amz-target'] } } }),
    )
    const [db, item] = [new DynamoDB(awsOptions(server)), { TableName: 'table', Key: { id: { S: '1' } } }]
    await threeWays(server, async () => (await db.getItem(item)).Item)
    const { message } = await rejection(useCassette('demo', () => db.deleteItem(item)))
    expect(message).toMatch(
      /Matching on: method, uri\n[^]*header x-amz-target differs\s+sent: .*DeleteItem\s+recorded: .*GetItem/,
    )
    await useCassette('demo', { matchRequestsOn: ['method', 'uri'] }, () => db.deleteItem(item))
  })

  test.each([
    ['SOAPAction', '"urn:Get"', '"urn:Delete"'],
    ['Content-Type', 'application/soap+xml; action="Get"', 'application/soap+xml; action="Delete"'],
    ['X-HTTP-Method-Override', 'PATCH', 'DELETE'],
  ])('%s picks the answer, and one that was written without it answers any', async (name, ...values) => {
    const uri = 'http://127.0.0.1:1234/'
    library.write(
      'demo',
      cassetteOf(...values.map((body) => ({ uri, body, request: { headers: { [name]: body } } })), {
        uri,
        body: 'any',
      }),
    )
    const ask = (value) => text(uri, { headers: { [name]: value } })
    expect(
      await useCassette('demo', async () => [await ask(values[1]), await ask(values[1]), await ask(values[0])]),
    ).toEqual([values[1], 'any', values[0]])
  })
})

describe('a signed URL', () => {
  test('that is presigned a day later replays', async () => {
    const server = await startServer((_, response) => response.end('object'))
    let days = 0
    const download = async (key) => {
      const signingDate = new Date(Date.now() + days++ * 864e5)
      return await text(
        await getSignedUrl(new S3(awsOptions(server, key)), new GetObjectCommand(PLACE), { signingDate }),
      )
    }
    expect(await threeWays(server, download)).toBe('object')
  })

  test.each([
    'X-Goog-Date=§&X-Goog-Signature=#',
    'oauth_timestamp=§&oauth_nonce=n§&oauth_signature=#',
    'se=§&st=§&sig=#',
    'Expires=§&Signature=#',
    'timestamp=§&signature=#',
  ])('with %s replays, and its other parameters still count', async (query) => {
    const server = await startServer(({ url }, response) => response.end(url.slice(0, 9)))
    let time = 0
    const get = (page) =>
      text(`${server.url}/?page=${page}&${query.replaceAll('§', ++time).replace('#', randomBytes(32).toString('hex'))}`)
    const { replayed } = await recordThenReplay(server, async (phase) =>
      phase === 'record' ? [await get(1), await get(2)] : get(2),
    )
    expect(replayed).toBe('/?page=2&')
  })
})
