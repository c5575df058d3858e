const { aRequest, stubRequest } = require('cassette-vcr')
const { cassetteOptions } = require('cassette-vcr/jest')

const api = process.env.FORECAST_URL ?? 'http://127.0.0.1:4870'
const forecastFor = (city) => fetch(`${api}/forecast?city=${city}`)

describe('forecast', () => {
  cassetteOptions({ allowUnusedInteractions: false })

  test('is cold in Oslo', async () => {
    expect((await (await forecastFor('oslo')).json()).celsius).toBe(-3)
    expect(aRequest('get', `${api}/forecast?city=oslo`)).toHaveBeenMade()
  })

  test('can time out', async () => {
    stubRequest('get', /forecast/).toTimeout()
    await expect(forecastFor('oslo')).rejects.toMatchObject({ cause: { code: 'ETIMEDOUT' } })
  })
})
