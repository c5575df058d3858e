// A server component: the browser never sees the request to the API.
const api = process.env.FORECAST_URL ?? 'http://127.0.0.1:4870'

export default async function Forecast({ params }) {
  const { city } = await params
  const response = await fetch(`${api}/forecast?city=${city}`, { next: { revalidate: 3600 } })
  if (!response.ok) return <h1>No forecast today</h1>
  const { celsius } = await response.json()
  return <h1>{`${celsius} °C in ${city}`}</h1>
}
