// The program under test: `node forecast.js oslo`. It knows nothing of cassettes.
const api = process.env.FORECAST_URL ?? 'http://127.0.0.1:4870'

for (const city of process.argv.slice(2)) {
  const response = await fetch(`${api}/forecast?city=${encodeURIComponent(city)}`)
  if (response.ok) console.log(`${city}: ${(await response.json()).celsius} °C`)
  else {
    console.error(`${city}: the service answered ${response.status}`)
    process.exitCode = 1
  }
}
