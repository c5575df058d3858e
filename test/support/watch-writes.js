// The package gets past any stub of fs that is made after it has loaded. This one is there before.
import fs from 'node:fs'

const { writeSync } = fs
fs.writeSync = (descriptor, data, ...rest) => {
  globalThis.onWrite?.(data)
  return writeSync(descriptor, data, ...rest)
}
