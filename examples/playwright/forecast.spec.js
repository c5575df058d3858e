import { aRequest, stubRequest } from 'cassette-vcr'
import { expect, test } from 'cassette-vcr/playwright'

// The app itself stays live.
test.use({ cassetteOptions: { ignoreHosts: ['127.0.0.1:4871'] } })

test('shows the forecast', async ({ page }) => {
  await page.goto('/')
  await expect(page.getByRole('status')).toHaveText('-3 °C')
  expect(aRequest('get', /forecast/)).toHaveBeenMade({ times: 1 })
})

test('says when the API is down', async ({ page }) => {
  stubRequest('get', /forecast/).toTimeout()
  await page.goto('/')
  await expect(page.getByRole('status')).toHaveText('No forecast')
})
