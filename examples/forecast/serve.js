import { startWeatherServer } from './server.js'

console.log(`Serving ${(await startWeatherServer(4870)).url}`)
