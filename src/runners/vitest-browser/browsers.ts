// Gives the pages of Vitest's browser mode a proxy, through which each test has its cassette.
import { createRequire } from 'node:module'
import path from 'node:path'
import type { BrowserType } from '@playwright/test'
import '../../wiring.ts'
import { once } from '../../support/lazy.ts'
import { interceptOnlyInScopes } from '../../wiring-for-browsers.ts'
import { Contexts } from '../playwright/contexts.ts'
import { PageTraffic } from './page-traffic.ts'

export { inScopeOfRequest, vitePorts } from './page-traffic.ts'

const watched = new WeakSet<BrowserType>()

const contexts = once(() => {
  // This is Vitest's main process, whose own requests belong to no test.
  interceptOnlyInScopes()
  return new Contexts({}, PageTraffic)
})

/** The provider loads Playwright from the project, so this is the copy that it will launch. */
export function watchBrowsers(root: string): void {
  const playwright = createRequire(path.join(root, 'package.json'))('playwright') as Record<string, BrowserType>
  for (const type of ['chromium', 'firefox', 'webkit'].map((name) => playwright[name]!)) {
    if (!watched.has(type)) contexts().watch(type)
    watched.add(type)
  }
}

export const stopProxy = (): Promise<void> => contexts().stop()
