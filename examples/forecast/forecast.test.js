// These tests replay cassettes/forecast/. Delete a file there, and it is recorded again from the bundled server.
import { ejectCassette, insertCassette } from 'cassette-vcr'
import { afterEach, expect, onTestFinished, test } from 'vitest'
import { Forecast } from './forecast.js'
import { startWeatherServer } from './server.js'

const PORT = 4870
const forecast = new Forecast(`http://127.0.0.1:${PORT}`)

async function insert(name) {
  if (insertCassette(name).isRecording) onTestFinished((await startWeatherServer(PORT)).stop)
}

afterEach(() => ejectCassette())

test('reads the temperature', async () => {
  await insert('forecast/known-city')
  expect(await forecast.temperatureIn('oslo')).toBe(-3)
})

test('passes on the error for an unknown city', async () => {
  await insert('forecast/unknown-city')
  await expect(forecast.temperatureIn('atlantis')).rejects.toThrow('No station in atlantis')
})
