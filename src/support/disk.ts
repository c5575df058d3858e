// The real disk. Tests stub `fs` or swap it for one in memory, and a cassette must not vanish into that.
import nodeFs from 'node:fs'
import vm from 'node:vm'
import { elapsed } from './clock.ts'
import { codeOf } from './errors.ts'

/** Jest gives each test file a copy of `process`, and modules that the file can mock. */
export const hostProcess = vm.runInThisContext('process') as NodeJS.Process

export const fs = hostProcess.getBuiltinModule?.('node:fs') ?? nodeFs

/** Node's own functions call each other through the module, so it is not enough to keep the ones that we call. */
const ORIGINALS = `open close read write readFile writeFile fstat stat lstat exists fsync fchmod mkdir readdir readlink
  realpath rename link unlink rm utimes`
  .split(/\s+/)
  .map((name): [string, unknown] => [`${name}Sync`, Reflect.get(fs, `${name}Sync`)])

/** mock-fs sits below the module, and steps aside while this property of Node's binding is unset. */
function mockFsSwitch(): { _mockedBinding?: unknown } | undefined {
  if (!Function.prototype.toString.call(Reflect.get(process, 'cwd')).includes('_mockedBinding')) return undefined
  return (hostProcess as unknown as { binding(name: string): object }).binding('fs')
}

/** Runs `task`, which is synchronous, with the stubs of `fs` out of the way. */
export function withoutFsStubs<T>(task: () => T): T {
  const stubs = ORIGINALS.filter(([name, original]) => Reflect.get(fs, name) !== original).map(([name, original]) => {
    const stub = Object.getOwnPropertyDescriptor(fs, name) ?? {}
    Reflect.defineProperty(fs, name, { value: original })
    return () => Reflect.defineProperty(fs, name, stub)
  })
  const binding = mockFsSwitch()
  const mocked = binding?._mockedBinding
  if (mocked) delete binding._mockedBinding
  try {
    return task()
  } finally {
    if (mocked) binding._mockedBinding = mocked
    for (const putBack of stubs) putBack()
  }
}

function isMissing(file: string): boolean {
  try {
    return !fs.statSync(file)
  } catch (error) {
    return codeOf(error) === 'ENOENT'
  }
}

export const stubbedDisk = (symptom: string): Error =>
  new Error(
    `${symptom}, so fs seems to be stubbed in a way that cassette-vcr cannot get past. Import cassette-vcr before the stub is made, or restore fs before inserting and ejecting`,
  )

/** As `withoutFsStubs`, and throws if what `fs` then shows is still not the disk. */
export function onRealDisk<T>(task: () => T): T {
  return withoutFsStubs(() => {
    if (isMissing(__filename) && isMissing(process.execPath)) throw stubbedDisk('the real disk is out of reach')
    return task()
  })
}

/** Undefined for whatever cannot be looked at. Reading it would tell why. */
export function statOf(file: string): nodeFs.Stats | undefined {
  try {
    return withoutFsStubs(() => fs.statSync(file, { throwIfNoEntry: false }))
  } catch {
    return undefined
  }
}

/** Empty for a folder that cannot be read. */
export function childrenOf(folder: string): nodeFs.Dirent[] {
  try {
    return statOf(folder) ? [...withoutFsStubs(() => fs.readdirSync(folder, { withFileTypes: true }))] : []
  } catch {
    return []
  }
}

/** Not with `writeFileSync`, the function that is most often stubbed before this package loads. */
export function writeAll(descriptor: number, content: string | Uint8Array): number {
  const bytes = typeof content === 'string' ? Buffer.from(content) : content
  for (let done = 0; done < bytes.length;) {
    const written = fs.writeSync(descriptor, bytes, done)
    if (!(written > 0)) throw stubbedDisk('nothing was written')
    done += written
  }
  return bytes.length
}

export function writeFile(file: string, content: string | Uint8Array, flag: 'w' | 'wx' | 'a', mode?: number): void {
  const descriptor = whenFree(() => fs.openSync(file, flag, mode))
  try {
    writeAll(descriptor, content)
  } finally {
    fs.closeSync(descriptor)
  }
}

export function pause(milliseconds: number): void {
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, milliseconds)
}

const HELD_FOR_MS = 5000

/** On Windows a file cannot be replaced while a virus scanner or an editor has it open, or made while it is being deleted. */
export const meansHeld = (error: unknown): boolean =>
  /^(?:EPERM|EBUSY)$/.test(codeOf(error) ?? '') || (codeOf(error) === 'EACCES' && process.platform === 'win32')

/** Tries `task` again, for a bounded time, while another program holds the file. */
export function whenFree<T>(task: () => T): T {
  const deadline = elapsed() + HELD_FOR_MS
  for (let wait = 5; ; wait = Math.min(wait * 2, 100)) {
    try {
      return task()
    } catch (error) {
      if (!meansHeld(error) || elapsed() > deadline) throw error
    }
    pause(wait)
  }
}

export function removeFile(file: string): void {
  try {
    whenFree(() => fs.lstatSync(file, { throwIfNoEntry: false }) && fs.unlinkSync(file))
  } catch (error) {
    if (codeOf(error) !== 'ENOENT') throw error
  }
}
