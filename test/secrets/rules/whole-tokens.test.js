import { useCassette } from 'cassette-vcr'
import { describe, expect, test } from 'vitest'
import { recordThenReplay, temporaryLibrary } from '../../support/library.js'
import { seededRandom } from '../../support/secrets.js'
import { startServer } from '../../support/servers.js'
import { okServer } from '../helpers.js'

const library = temporaryLibrary()

const { text } = seededRandom(7)
const ALNUM = 'abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789'
const alnum = (length) => text(length, ALNUM)
const hex = (length) => text(length, 'abcdef0123456789')
const safe = (length) => `${alnum(1)}${text(length - 2, `${ALNUM}-_`)}${alnum(1)}`
const base64 = (length) => `${alnum(5)}/${alnum(5)}+${text(length - 13, `${ALNUM}+/`)}${alnum(1)}`
const jwt = (header, claims, signature) => `eyJ${safe(header)}.eyJ${safe(claims)}.${safe(signature)}`
const joined = ([name, ...parts]) => [name, parts.join('')]

const WITHOUT_SLASH = [
  ['a Google service account', 'ya', '29.c.', safe(1000)],
  ['a Google user', 'ya', '29.', safe(2000)],
  ['a Google API key', 'AQ', '.Ab8', safe(47)],
  ['a Doppler service', 'dp', '.st.dev.', alnum(43)],
  ['a Doppler service with a long config', 'dp', '.st.production_europe_backend.', alnum(43)],
  ['a Doppler identity', 'dp', '.said.', alnum(43)],
  ['a GitHub installation', 'gh', 's_123456_', jwt(40, 380, 86)],
  ['a routable GitLab token', 'gl', 'pat-', safe(300), '.01.', `1${hex(8)}`],
  ['a routable GitLab runner', 'gl', 'rt-', safe(50), '.01.', `1${hex(8)}`],
  ['a GitLab job', 'gl', 'cbt-', jwt(60, 700, 342)],
  ['Slack with rotation', 'xo', 'xe.xo', 'xp-1-', alnum(300)],
  ['OpenAI', 'sk', '-proj-', safe(300)],
  ['Vault', 'hv', 'b.', safe(900)],
  ['PyPI', 'py', 'pi-AgE', safe(900)],
  ['Mapbox', 'sk', '.eyJ', safe(700), '.', safe(22)],
  ['Terraform', alnum(14), '.atlas', 'v1.', alnum(67)],
  ['Cloudflare', 'cf', 'ut_', alnum(40), hex(8)],
].map(joined)

const WITH_SLASH = [
  ['a Sentry organisation', 'snt', 'rys_eyJ', alnum(130), '==_', base64(43)],
  ['Fly', 'fm', '2_', base64(900), '='],
  ['an older Fly token', 'fm', '1r_', base64(200)],
  ['short-term Bedrock', 'bedrock', '-api-key-', base64(2000), '=='],
  ['long-term Bedrock', 'AB', 'SK', base64(127), '='],
  ['Grafana Cloud', 'gl', 'c_', base64(150), '=='],
  ['1Password', 'op', 's_eyJ', base64(800)],
  ['Atlassian', 'ATA', 'TT3', safe(177), '=', hex(8).toUpperCase()],
  ['a Google refresh token', '1/', '/0', safe(100)],
].map(joined)

const post = async (url, body) => await (await fetch(url, { method: 'POST', body })).text()

/** The request's body as the cassette has it, with § for each stand-in. */
async function stored(body) {
  const server = await okServer()
  await useCassette('demo', () => post(server.url, body))
  return String(library.interactions('demo')[0].request.body).replace(/__REDACTED_\w+?__/g, '§')
}

describe('a token under a neutral name', () => {
  test.each([...WITHOUT_SLASH, ...WITH_SLASH])('%s goes whole', async (_, token) => {
    expect(await stored(`{"note":"use ${token}. Then go"}`)).toBe('{"note":"use §. Then go"}')
  })

  test.each(WITHOUT_SLASH)('%s leaves the text after it', async (_, token) => {
    const around = '/v1/§/projects/list §.Afterwards say+§+please'
    expect(await stored(around.replaceAll('§', token))).toBe(around)
  })

  describe.each([
    ['percent escapes', encodeURIComponent],
    ['escaped slashes', (token) => token.replaceAll('/', '\\/')],
    ['Unicode escapes', (token) => token.replaceAll('+', '\\u002B').replaceAll('=', '\\u003d')],
  ])('with %s', (_spelling, spell) => {
    test.each(WITH_SLASH)('%s goes whole', async (_, token) => {
      expect(await stored(`{"note":"${spell(token)}"}`)).toBe('{"note":"§"}')
    })
  })

  test.each([...WITH_SLASH, ['a long token', alnum(5000)]])('%s goes whole after Bearer', async (_, token) => {
    expect(await stored(`send Bearer ${token} along`)).toBe('send Bearer § along')
  })

  test('a JWT with a chain of certificates and many claims goes whole', async () => {
    expect(await stored(`use ${jwt(5000, 30_000, 3000)} now`)).toBe('use § now')
  })

  test.each([
    'dp.st.production_europe_backend.settings_for_the_service',
    'glc_reports/quarterly/summary/overview',
    `data:image/png;base64,${alnum(40)}/AB${'SK'}${base64(200)}`,
    `/p/${alnum(44)}/comments`,
  ])('look-alike %# stays', async (value) => expect(await stored(value)).toBe(value))
})

describe('a signed URL on another day', () => {
  const encoded = (length) => encodeURIComponent(`${base64(length)}=`)
  const v4 = (lead, scope) => (at) =>
    `?${lead}Credential=${at.key}%2F${at.day}%2F${scope}&${lead}Date=${at.day}T101500Z&${lead}Expires=${at.left}&${lead}Signature=${hex(64)}`
  const v2 = (name) => (at) => `?${name}=${at.key}&Expires=${at.unix}&Signature=${encoded(27)}`
  const momentOf = (phase) => {
    const date = new Date(phase === 'record' ? '2026-03-01T10:15:00Z' : '2026-04-02T11:16:07Z')
    const iso = date.toISOString().replace('.000', '')
    const left = phase === 'record' ? 900 : 899
    return { iso, left, day: iso.slice(0, 10).replaceAll('-', ''), unix: date.getTime() / 1000, key: alnum(24) }
  }

  test.each(
    Object.entries({
      'S3 SigV4': v4('X-Amz-', 'us-east-1%2Fs3%2Faws4_request'),
      'S3 SigV2': v2('AWSAccessKeyId'),
      'GCS V4': v4('X-Goog-', 'auto%2Fstorage%2Fgoog4_request'),
      'GCS V2': (at) => `?GoogleAccessId=app%40example.com&Expires=${at.unix}&Signature=${encoded(343)}`,
      'Azure SAS': (at) =>
        `?sv=2024-11-04&sp=r&st=${at.iso}&se=${at.iso}&skt=${at.iso}&ske=${at.iso}&sig=${encoded(43)}`,
      'Alibaba OSS V1': (at) => `${v2('OSSAccessKeyId')(at)}&security-token=${encoded(400)}`,
      'Alibaba OSS V4': (at) => v4('x-oss-', 'cn-hangzhou%2Foss%2Faliyun_v4_request')(at).toLowerCase(),
      'Tencent COS': (at) =>
        `?q-sign-algorithm=sha1&q-ak=${at.key}&q-sign-time=${at.unix};${at.unix + 60}&q-key-time=${at.unix}%3B${at.unix + 60}&q-signature=${hex(40)}`,
      'Huawei OBS': (at) => `${v2('AccessKeyId')(at)}&x-obs-security-token=${safe(400)}`,
      'Volcengine TOS': v4('X-Tos-', 'cn-beijing%2Ftos%2Frequest'),
      'Baidu BOS': (at) =>
        `?authorization=${encodeURIComponent(`bce-auth-v1/${hex(32)}/${at.iso}/${at.left}/host/${hex(64)}`)}`,
      CloudFront: (at) => `?Expires=${at.unix}&Signature=${safe(170)}~${safe(170)}__&Key-Pair-Id=K2`,
      'CloudFront with a policy': () => `?Policy=eyJ${safe(150)}&Signature=${safe(342)}__&Key-Pair-Id=K2`,
      Backblaze: (at) => `?Authorization=3_${at.day}101500_${hex(24)}_${hex(40)}_000_${at.day}111500_0006_dnld`,
      'Swift TempURL': (at) => `?temp_url_sig=${hex(64)}&temp_url_expires=${at.unix}`,
      Qiniu: (at) => `?e=${at.unix}&token=${safe(40)}:${safe(27)}=`,
      "Qiniu's CDN": (at) => `?sign=${hex(32)}&t=${at.unix.toString(16)}`,
      Oracle: () => `p/${safe(64)}/n/space/b/bucket/o/file?v=1`,
    }),
  )('%s replays, and its other parameters still count', async (_, sign) => {
    const server = await startServer(({ url }, response) => response.end(url.slice(-6)))
    const get = async (phase, part) => await (await fetch(`${server.url}/${sign(momentOf(phase))}&part=${part}`)).text()
    const { replayed } = await recordThenReplay(server, async (phase) =>
      phase === 'record' ? [await get(phase, 1), await get(phase, 2)] : await get(phase, 2),
    )
    expect(replayed).toBe('part=2')
  })

  test('an `e` beside a token counts if it is not a time', async () => {
    const server = await startServer(({ url }, response) => response.end(url.slice(-4)))
    const get = async (event) => await (await fetch(`${server.url}/?token=${alnum(32)}&e=${event}`)).text()
    const { replayed } = await recordThenReplay(server, async (phase) =>
      phase === 'record' ? [await get('open'), await get('shut')] : await get('shut'),
    )
    expect(replayed).toBe('shut')
  })
})

// These come last, because the process remembers their huge tokens and that slows each later test.
describe('a long run', () => {
  const SIZE = 10_000_000
  const run = (unit, size = SIZE) => unit.repeat(size / unit.length)

  test.each([
    ['after a sure prefix', () => `gh${'p_'}${run(alnum(50))}`],
    ['in many parts', () => `ya${'29.'}${alnum(30)}${run('.a1B2c3')}`],
    ['of base64', () => `fm${'2_'}${run(base64(50))}`],
    ['in a JWT', () => `eyJ${alnum(20)}.${run(alnum(50))}.${alnum(43)}`],
  ])('%s goes whole', async (_, make) => expect((await stored(`a ${make()} z`)).slice(0, 50)).toBe('a § z'), 60_000)

  test.each([
    ['that never becomes a JWT', () => run('eyJa-', 1_000_000)],
    ['of prefixes and words', () => run('sk-fading-circle-bounce-', 500_000)],
    ['that never reaches an @', () => `https://${run('a')}`],
  ])(
    '%s stays',
    async (_, make) => {
      const body = make()
      expect((await stored(body)) === body).toBe(true)
    },
    60_000,
  )
})
