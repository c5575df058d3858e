// CHROMIUM names a browser that is installed already. Without it, run `npx playwright install chromium` first.
export default {
  fullyParallel: true,
  webServer: {
    command: 'npm start',
    port: 4872,
    env: { NODE_OPTIONS: '--import cassette-vcr/server' },
  },
  use: {
    baseURL: 'http://127.0.0.1:4872',
    cassetteOptions: { appServers: ['127.0.0.1:4872'] },
    launchOptions: { executablePath: process.env.CHROMIUM },
  },
}
