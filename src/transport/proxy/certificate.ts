// The certificates that a proxy presents, and the authority that signs them. The keys exist only in memory.
import net from 'node:net'
import tls from 'node:tls'
import type { webcrypto } from 'node:crypto'
import type * as X509 from '@peculiar/x509'
import { now } from '../../support/clock.ts'
import { crypto, loadedLate, memoized, once } from '../../support/lazy.ts'

const x509 = loadedLate(() => require('@peculiar/x509') as typeof X509)

const ALGORITHM = { name: 'ECDSA', namedCurve: 'P-256', hash: 'SHA-256' }
const DAY_MS = 86_400_000
const AUTHORITY = 'CN=cassette-vcr authority'

const newKeys = (): Promise<webcrypto.CryptoKeyPair> =>
  crypto().webcrypto.subtle.generateKey(ALGORITHM, true, ['sign', 'verify'])
const authorityKeys = once(newKeys)
const serverKeys = once(newKeys)

/** Returns the hash of the servers' public key, in the form that Chromium takes for a key that it should accept. */
export async function keyFingerprint(): Promise<string> {
  const publicKey = await crypto().webcrypto.subtle.exportKey('spki', (await serverKeys()).publicKey)
  return crypto().createHash('sha256').update(Buffer.from(publicKey)).digest('base64')
}

/** Python checks strictly, and wants the identifiers of both keys. */
async function issue(subject: string, publicKey: webcrypto.CryptoKey, own: X509.Extension[]): Promise<string> {
  const { AuthorityKeyIdentifierExtension, SubjectKeyIdentifierExtension, X509CertificateGenerator } = x509()
  const { webcrypto: provider } = crypto()
  const signer = await authorityKeys()
  const extensions = [
    ...own,
    await SubjectKeyIdentifierExtension.create(publicKey, false, provider),
    await AuthorityKeyIdentifierExtension.create(signer.publicKey, false, provider),
  ]
  const validity = { notBefore: new Date(now() - DAY_MS), notAfter: new Date(now() + 30 * DAY_MS) }
  const signing = { issuer: AUTHORITY, signingKey: signer.privateKey, signingAlgorithm: ALGORITHM }
  const certificate = await X509CertificateGenerator.create(
    { subject, publicKey, extensions, ...signing, ...validity },
    provider,
  )
  return `${certificate.toString('pem')}\n`
}

/** The certificate that a program has to trust, as PEM. */
export const authorityCertificate = once(async (): Promise<string> => {
  const { BasicConstraintsExtension, KeyUsagesExtension, KeyUsageFlags } = x509()
  return await issue(AUTHORITY, (await authorityKeys()).publicKey, [
    new BasicConstraintsExtension(true, 0, true),
    new KeyUsagesExtension(KeyUsageFlags.keyCertSign, true),
  ])
})

export const secureContextFor = memoized(1000, async (host): Promise<tls.SecureContext> => {
  const { ExtendedKeyUsage, ExtendedKeyUsageExtension, SubjectAlternativeNameExtension } = x509()
  const { publicKey, privateKey } = await serverKeys()
  const value = host.replace(/^\[|\]$/g, '')
  const cert = await issue('CN=cassette-vcr', publicKey, [
    new SubjectAlternativeNameExtension([{ type: net.isIP(value) ? 'ip' : 'dns', value }]),
    new ExtendedKeyUsageExtension([ExtendedKeyUsage.serverAuth]),
  ])
  return tls.createSecureContext({
    cert,
    key: crypto().KeyObject.from(privateKey).export({ type: 'pkcs8', format: 'pem' }),
  })
})
