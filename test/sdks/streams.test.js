import { createHash, randomBytes } from 'node:crypto'
import { GetObjectCommand, PutObjectCommand, S3Client } from '@aws-sdk/client-s3'
import OpenAI from 'openai'
import { expect, test, vi } from 'vitest'
import { temporaryLibrary } from '../support/library.js'
import { runScript } from '../support/processes.js'
import { sleep, startServer } from '../support/servers.js'
import { digest, expectSameThreeWays } from '../differential/compare.js'

const library = temporaryLibrary()

test('the openai SDK, streaming', async () => {
  const server = await startServer(async (_, response) => {
    response.writeHead(200, { 'Content-Type': 'text/event-stream' })
    for (const content of ['Grü', 'ß ', '🌍']) {
      response.write(`data: ${JSON.stringify({ id: '1', choices: [{ index: 0, delta: { content } }] })}\n\n`)
      await sleep(5)
    }
    response.end('data: [DONE]\n\n')
  })
  const client = new OpenAI({ apiKey: 'made-up-key', baseURL: server.url, maxRetries: 0 })
  const deltas = await expectSameThreeWays(server, async () => {
    const stream = await client.chat.completions.create({
      model: 'any',
      messages: [{ role: 'user', content: 'Hi' }],
      stream: true,
    })
    const seen = []
    for await (const { choices } of stream) seen.push(choices[0].delta.content)
    return seen
  })
  expect(deltas).toEqual(['Grü', 'ß ', '🌍'])
})

test("the AWS SDK's S3 client, with a 3 MB upload", async () => {
  vi.stubEnv('AWS_EC2_METADATA_DISABLED', 'true')
  const content = randomBytes(3e6)
  const md5 = (bytes) => `"${createHash('md5').update(bytes).digest('hex')}"`
  let stored
  const server = await startServer((request, response, body) => {
    if (request.method === 'PUT') stored = body
    response.setHeader('ETag', md5(stored)).end(request.method === 'GET' ? stored : '')
    // These differ between any two runs, with or without a cassette.
    const { rawHeaders } = server.requests.at(-1)
    for (const name of ['amz-sdk-invocation-id', 'x-amz-date', 'authorization'])
      rawHeaders[rawHeaders.indexOf(name) + 1] = 'varies'
  })
  const credentials = { accessKeyId: 'made-up-id', secretAccessKey: 'made-up-secret' }
  const client = new S3Client({
    endpoint: server.url,
    region: 'eu-west-1',
    forcePathStyle: true,
    credentials,
    maxAttempts: 1,
  })
  const place = { Bucket: 'bucket', Key: 'a b.bin' }

  const seen = await expectSameThreeWays(server, async () => {
    const { ETag } = await client.send(new PutObjectCommand({ ...place, Body: content }))
    const { Body } = await client.send(new GetObjectCommand(place))
    return { ETag, body: Buffer.from(await Body.transformToByteArray()) }
  })
  expect(seen).toEqual({ ETag: md5(content), body: digest(content) })
  expect(library.interactions('demo')[0].informational).toMatchObject([{ status: 100 }])
})

test('references taken before the import are intercepted too', async () => {
  const server = await startServer()
  const script = `
    const vcr = await import('cassette-vcr')
    await vcr.useCassette('demo', async () => {
      console.log(await (await earlyFetch('${server.url}/fetch')).text())
      console.log(String(await new Promise((resolve) => get('${server.url}/get', (response) => resolve(response.toArray())))))
    })`
  const run = () =>
    runScript(library.root, `import { get } from 'node:http'\nconst earlyFetch = fetch\n${script}`, {
      importsPackage: false,
    })
  await run()
  await server.stop()
  expect(await run()).toMatchObject({ stdout: '1 GET /fetch\n2 GET /get\n', stderr: '' })
})
