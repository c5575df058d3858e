// The code under test. It knows nothing of cassettes.
export class Forecast {
  constructor(baseUrl) {
    this.baseUrl = baseUrl
  }

  async temperatureIn(city) {
    const response = await fetch(`${this.baseUrl}/forecast?${new URLSearchParams({ city })}`)
    const result = await response.json()
    if (!response.ok) throw new Error(result.error)
    return result.celsius
  }
}
