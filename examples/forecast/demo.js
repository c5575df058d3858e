// `npm start`: record against a server, stop it, replay, and list the cassette.
import { execFileSync } from 'node:child_process'
import fs from 'node:fs'
import os from 'node:os'
import path from 'node:path'
import { fileURLToPath } from 'node:url'
import { configure, ejectCassette, insertCassette } from 'cassette-vcr'
import { Forecast } from './forecast.js'
import { startWeatherServer } from './server.js'

const library = fs.mkdtempSync(path.join(os.tmpdir(), 'cassette-demo-'))
configure({ cassetteLibraryDir: library })
// The demo has to record, also where the environment says not to.
delete process.env.CASSETTE_RECORD

const server = await startWeatherServer()
const forecast = new Forecast(server.url)

async function askForTemperatures() {
  const cassette = insertCassette('forecast')
  console.log(cassette.isRecording ? `Recording from ${server.url}` : 'Replaying')
  for (const city of ['oslo', 'lisbon']) console.log(`  ${city}: ${await forecast.temperatureIn(city)} °C`)
  await ejectCassette()
}

try {
  await askForTemperatures()
  await server.stop()
  console.log('The server is stopped.')
  await askForTemperatures()

  console.log('\n$ cassette list')
  const command = fileURLToPath(new URL('../../bin/cassette.js', import.meta.url))
  execFileSync(process.execPath, [command, 'list', '--dir', library], { stdio: 'inherit' })
} finally {
  fs.rmSync(library, { recursive: true })
}
