import { configure, useCassette } from 'cassette-vcr'
import { describe, expect, test } from 'vitest'
import { text } from '../support/clients.js'
import { temporaryLibrary } from '../support/library.js'
import { ENCODINGS, expectNoTrace, seededRandom } from '../support/secrets.js'
import { startServer } from '../support/servers.js'
import { REAL } from './helpers.js'

const library = temporaryLibrary()

describe('seeded properties', () => {
  const FILLER = 'abcxyz 0189{}[]":,&=%+/\\<>;\né🌍-_'

  async function stored(bodies) {
    const server = await startServer(({ url }, response) => response.end(bodies[Number(url.slice(1))]))
    await useCassette('demo', { record: 'all' }, async () => {
      for (const index of bodies.keys()) await text(`${server.url}/${index}`)
    })
    return library.answers('demo')
  }

  test.each([1, 2, 3])('a planted secret never survives (seed %i)', async (seed) => {
    const random = seededRandom(seed)
    const secrets = random.many(
      seed === 1 ? 5 : 60,
      () => `K${random.text(11 + random.below(30), 'ABCDEFGHabcdefgh0123456789/+=&é "')}z`,
    )
    configure({ filterSensitiveData: Object.fromEntries(secrets.map((secret, index) => [`<S${index}>`, secret])) })
    const filler = () => random.text(random.below(60), FILLER)
    const planted = () =>
      `${filler()} ${random.pick(Object.values(ENCODINGS))(random.pick(secrets))}${random.pick([' ', '"', '.'])}`
    const bodies = random.many(150, () => random.many(1 + random.below(3), planted).join('') + filler())
    const answers = await stored(bodies)
    expect(answers.filter((answer, index) => answer === bodies[index])).toEqual([])
    for (const secret of secrets) expectNoTrace(answers.join('\n'), secret)
  })

  test.each([4, 5])('input without one is unchanged (seed %i)', async (seed) => {
    const random = seededRandom(seed)
    configure({ filterSensitiveData: { '<KEY>': REAL } })
    const bodies = random.many(150, () => random.pick(Object.values(ENCODINGS))(random.text(random.below(400), FILLER)))
    expect(await stored(bodies)).toEqual(bodies)
  })

  test('a secret is found wherever it lies in a large body', async () => {
    configure({ filterSensitiveData: { '<KEY>': REAL } })
    const unit = `${encodeURIComponent(REAL)}, ${'filler '.repeat(3)}`
    const [answer] = await stored([unit.repeat(50_000)])
    expect(answer === `%3CKEY%3E, ${'filler '.repeat(3)}`.repeat(50_000)).toBe(true)
  })
})
