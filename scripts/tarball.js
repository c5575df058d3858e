// The packed package, for the checks that install it. CI packs it once, and names that file in TARBALL.
import { execFileSync } from 'node:child_process'
import path from 'node:path'
import { fileURLToPath } from 'node:url'

export function tarballIn(folder) {
  if (process.env.TARBALL) return process.env.TARBALL
  const cwd = fileURLToPath(new URL('..', import.meta.url))
  const name = execFileSync('npm', ['pack', '--silent', '--pack-destination', folder], { cwd, encoding: 'utf8' })
  return path.join(folder, name.trim().split('\n').at(-1))
}
