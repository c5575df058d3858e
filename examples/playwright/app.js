// The app under test. Its page asks the weather API.
import http from 'node:http'

const api = process.env.FORECAST_URL ?? 'http://127.0.0.1:4870'
const page = `<h1>Oslo</h1><output></output>
<script type="module">
  const response = await fetch('${api}/forecast?city=oslo').catch(() => undefined)
  document.querySelector('output').textContent = response?.ok ? (await response.json()).celsius + ' °C' : 'No forecast'
</script>`

http
  .createServer((_, response) => response.setHeader('Content-Type', 'text/html; charset=utf-8').end(page))
  .listen(4871, '127.0.0.1')
