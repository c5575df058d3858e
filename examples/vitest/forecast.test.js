import { aRequest, stubRequest } from 'cassette-vcr'
import { describe, test } from 'cassette-vcr/vitest'
import { expect } from 'vitest'

const api = process.env.FORECAST_URL ?? 'http://127.0.0.1:4870'
const forecastFor = (city) => fetch(`${api}/forecast?city=${city}`)

describe('forecast', () => {
  test.concurrent.each([
    ['oslo', -3],
    ['lisbon', 17],
  ])('knows %s', async (city, celsius) => {
    expect(await (await forecastFor(city)).json()).toEqual({ city, celsius })
    expect(aRequest('get', `${api}/forecast{?city}`)).toHaveBeenMade({ times: 1 })
  })

  test('can be down', { cassette: false }, async () => {
    stubRequest('get', /forecast/).toReturn({ status: 503 })
    expect((await forecastFor('oslo')).status).toBe(503)
  })
})
