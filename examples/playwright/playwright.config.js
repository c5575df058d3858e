// CHROMIUM names a browser that is installed already. Without it, run `npx playwright install chromium` first.
export default {
  use: { baseURL: 'http://127.0.0.1:4871', launchOptions: { executablePath: process.env.CHROMIUM } },
  webServer: { command: 'node app.js', url: 'http://127.0.0.1:4871' },
}
