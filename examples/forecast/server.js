// A stand-in for a real weather API, so that the example needs no network.
import { once } from 'node:events'
import http from 'node:http'

const TEMPERATURES = { oslo: -3, lisbon: 17 }

export async function startWeatherServer(port = 0) {
  const server = http.createServer((request, response) => {
    const city = new URL(request.url, 'http://localhost').searchParams.get('city')
    const isKnown = Object.hasOwn(TEMPERATURES, city)
    response.statusCode = isKnown ? 200 : 404
    response.setHeader('Content-Type', 'application/json')
    response.setHeader('Access-Control-Allow-Origin', '*')
    response.end(JSON.stringify(isKnown ? { city, celsius: TEMPERATURES[city] } : { error: `No station in ${city}` }))
  })
  await once(server.listen(port, '127.0.0.1'), 'listening')
  return {
    url: `http://127.0.0.1:${server.address().port}`,
    stop: () => new Promise((resolve) => server.close(resolve).closeAllConnections()),
  }
}
