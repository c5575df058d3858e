import { aRequest, stubRequest } from 'cassette-vcr'
import { expect, test } from 'cassette-vcr/playwright'

test('shows the forecast', async ({ page }) => {
  await page.goto('/forecast/oslo')
  await expect(page.getByRole('heading')).toHaveText('-3 °C in oslo')
  expect(aRequest('get', /city=oslo/)).toHaveBeenMade()
})

test('says when the API is down', async ({ page }) => {
  stubRequest('get', /forecast\?city/).toReturn({ status: 503 })
  await page.goto('/forecast/oslo')
  await expect(page.getByRole('heading')).toHaveText('No forecast today')
})
