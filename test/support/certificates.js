// Makes throw-away certificates before the tests start. Node reads NODE_EXTRA_CA_CERTS only at start-up.
import fs from 'node:fs'
import os from 'node:os'
import path from 'node:path'
import { generate } from 'selfsigned'

const LOOPBACK = [
  { type: 2, value: 'localhost' },
  { type: 7, ip: '127.0.0.1' },
  { type: 7, ip: '0.0.0.0' },
]

async function selfSigned(name, altNames) {
  const extensions = [
    { name: 'basicConstraints', cA: true },
    { name: 'subjectAltName', altNames },
  ]
  const pems = await generate([{ name: 'commonName', value: name }], { keyType: 'ec', algorithm: 'sha256', extensions })
  return { key: pems.private, cert: pems.cert }
}

/** Deno refuses a server whose own certificate is a CA's. */
async function issuedBy(ca) {
  const extensions = [
    { name: 'basicConstraints', cA: false },
    { name: 'subjectAltName', altNames: LOOPBACK },
  ]
  const pems = await generate([{ name: 'commonName', value: 'server' }], {
    keyType: 'ec',
    algorithm: 'sha256',
    extensions,
    ca,
  })
  return { key: pems.private, cert: pems.cert }
}

export default async function setup() {
  const folder = fs.mkdtempSync(path.join(os.tmpdir(), 'cassette-certificates-'))
  const all = {
    trusted: await selfSigned('trusted', LOOPBACK),
    private: await selfSigned('private', LOOPBACK),
    named: await selfSigned('named', [{ type: 2, value: 'api.test' }]),
    client: await selfSigned('test client', LOOPBACK),
  }
  Object.assign(all, { issued: await issuedBy(all.trusted), privatelyIssued: await issuedBy(all.private) })
  process.env.NODE_EXTRA_CA_CERTS = path.join(folder, 'trusted.pem')
  process.env.TEST_CERTIFICATES = path.join(folder, 'all.json')
  fs.writeFileSync(process.env.NODE_EXTRA_CA_CERTS, all.trusted.cert)
  fs.writeFileSync(process.env.TEST_CERTIFICATES, JSON.stringify(all))
  delete process.env.CASSETTE_RECORD
  return () => fs.rmSync(folder, { recursive: true, force: true })
}
