// The certificate that the proxy presents for every server. It exists only in memory, and no system trusts it.
import tls from 'node:tls'
import type * as X509 from '@peculiar/x509'
import { now } from '../../support/clock.ts'
import { crypto, loadedLate, once } from '../../support/lazy.ts'

const x509 = loadedLate(() => require('@peculiar/x509') as typeof X509)

const ALGORITHM = { name: 'ECDSA', namedCurve: 'P-256', hash: 'SHA-256' }
const DAY_MS = 86_400_000

const keys = once(() => crypto().webcrypto.subtle.generateKey(ALGORITHM, true, ['sign', 'verify']))

/** Returns the hash of the public key, in the form that Chromium takes for a key that it should accept. */
export async function keyFingerprint(): Promise<string> {
  const publicKey = await crypto().webcrypto.subtle.exportKey('spki', (await keys()).publicKey)
  return crypto().createHash('sha256').update(Buffer.from(publicKey)).digest('base64')
}

export const secureContext = once(async (): Promise<tls.SecureContext> => {
  const validity = { notBefore: new Date(now() - DAY_MS), notAfter: new Date(now() + 30 * DAY_MS) }
  const certificate = await x509().X509CertificateGenerator.createSelfSigned(
    { name: 'CN=cassette-vcr', signingAlgorithm: ALGORITHM, keys: await keys(), ...validity },
    crypto().webcrypto,
  )
  const key = crypto().KeyObject.from((await keys()).privateKey)
  return tls.createSecureContext({
    cert: certificate.toString('pem'),
    key: key.export({ type: 'pkcs8', format: 'pem' }),
  })
})
