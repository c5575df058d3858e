// The certificate authorities of a program that is not Node. It gets a file that has ours and all that it had before.
import path from 'node:path'
import tls from 'node:tls'
import { childrenOf, fs, withoutFsStubs } from '../../support/disk.ts'
import { orUndefined } from '../../support/errors.ts'
import { memoized, sha256 } from '../../support/lazy.ts'

export type Environment = Record<string, string>

/** Each of these variables names a file that takes the place of a program's authorities. */
export const BUNDLE_VARIABLES = [
  'SSL_CERT_FILE',
  'CURL_CA_BUNDLE',
  'REQUESTS_CA_BUNDLE',
  'GIT_SSL_CAINFO',
  'AWS_CA_BUNDLE',
  'CARGO_HTTP_CAINFO',
  'DENO_CERT',
]
export const AUTHORITY_VARIABLES = [...BUNDLE_VARIABLES, 'NODE_EXTRA_CA_CERTS', 'SSL_CERT_DIR']

const SYSTEM_BUNDLES = ['/etc/ssl/certs/ca-certificates.crt', '/etc/pki/tls/certs/ca-bundle.crt', '/etc/ssl/cert.pem']

function filesNamedIn(environment: Environment): string[] {
  const { SSL_CERT_DIR: folders = '' } = environment
  const inFolder = (folder: string): string[] =>
    orUndefined(() => childrenOf(folder).map(({ name }) => path.join(folder, name))) ?? []
  const named = AUTHORITY_VARIABLES.flatMap((name) => (name !== 'SSL_CERT_DIR' && environment[name]) || [])
  return [...named, ...folders.split(path.delimiter).filter(Boolean).flatMap(inFolder)]
}

const certificatesIn = memoized(20, (files): string[] => {
  const text = (file: string): string => orUndefined(() => withoutFsStubs(() => fs.readFileSync(file, 'latin1'))) ?? ''
  const all = [...(JSON.parse(files) as string[]), ...SYSTEM_BUNDLES].map(text).concat(tls.rootCertificates)
  const certificates = all.join('\n').matchAll(/-----BEGIN CERTIFICATE-----([^-]+)-----END CERTIFICATE-----/g)
  const byContent = new Map(Array.from(certificates, ([whole, content]) => [content!.replace(/\s/g, ''), whole]))
  return [...byContent.values()]
})

/** The certificates that a program with these variables trusts: those that they name, the system's and Node's. */
export const trustedBy = (environment: Environment): string[] =>
  certificatesIn(JSON.stringify(filesNamedIn(environment)))

/** Returns the path of the file for a program with these variables. The file holds only public certificates. */
export function writeBundle(folder: string, authority: string, environment: Environment): string {
  const file = path.join(folder, `${sha256(JSON.stringify(filesNamedIn(environment))).slice(0, 16)}.pem`)
  // The folder is gone if the test is over, and the program is then refused anyway.
  orUndefined(() =>
    withoutFsStubs(() => {
      if (fs.existsSync(file)) return
      const draft = `${file}.${process.pid}`
      fs.writeFileSync(draft, `${authority}${trustedBy(environment).join('\n')}\n`)
      fs.renameSync(draft, file)
    }),
  )
  return file
}
