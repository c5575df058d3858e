// Reads the `bypass` list of a browser's proxy, as Playwright and Chromium do.
import net from 'node:net'
import { URL } from 'node:url'
import { normalUrl, portOf, type NormalUrl } from '../../http/url.ts'
import { escapeRegExp } from '../../support/text.ts'

/** Playwright sends loopback through the proxy too, unless the list has one of these entries. */
const NAMES_OF_LOOPBACK = ['localhost', '127.0.0.1', '::1', '[::]', '[::1]', '<loopback>']
/** Chromium counts link-local addresses as loopback. */
const LOOPBACK = ['localhost', '127.0.0.0/8', '::1', '169.254.0.0/16', 'fe80::/10']

const withoutBrackets = (host: string): string => host.replace(/^\[|\]$/g, '')

function isInSubnet(host: string, network: string, prefix: number): boolean {
  const familyOf = (address: string): net.IPVersion => (net.isIPv6(address) ? 'ipv6' : 'ipv4')
  if (!net.isIP(host) || !net.isIP(network) || prefix > (net.isIPv6(network) ? 128 : 32)) return false
  const subnet = new net.BlockList()
  subnet.addSubnet(network, prefix, familyOf(network))
  return subnet.check(host, familyOf(host))
}

/** `*` stands for any text. A name without `*` also covers its subdomains, as it does for Playwright's own requests. */
function fitsHost(pattern: string, host: string): boolean {
  if (pattern.includes('*')) return new RegExp(`^${pattern.split('*').map(escapeRegExp).join('.*')}$`).test(host)
  const name = pattern.replace(/^\.|\.$/g, '')
  return `.${host}`.endsWith(`.${URL.parse(`http://${name}`)?.hostname ?? name}`)
}

function fitsRule(rule: string, url: NormalUrl): boolean {
  const address = withoutBrackets(url.host)
  if (rule === '<local>') return !url.host.includes('.') && !net.isIP(address)
  if (rule === '<loopback>' || rule === '<-loopback>') return LOOPBACK.some((each) => fitsRule(each, url))
  const [, scheme, target = ''] = /^(?:(\w+):\/\/)?(.*?)\/?$/.exec(rule)!
  // The proxy knows a WebSocket by the http: origin of its handshake.
  if (scheme !== undefined && scheme.replace(/^ws/, 'http') !== url.scheme) return false
  const [, network, prefix] = /^(.+)\/(\d+)$/.exec(target) ?? []
  if (network !== undefined) return isInSubnet(address, withoutBrackets(network), Number(prefix))
  const [, host = '', port] = /^(.*?)(?::(\d+))?$/.exec(net.isIPv6(target) ? `[${target}]` : target)!
  return (port === undefined || Number(port) === Number(portOf(url))) && fitsHost(host, url.host)
}

/** Whether the browser would reach `origin` directly. The last rule that fits decides. */
export function isBypassed(origin: string, bypass = ''): boolean {
  const url = normalUrl(origin)
  const rules: string[] = bypass.toLowerCase().match(/[^,;\s]+/g) ?? []
  if (rules.some((rule) => NAMES_OF_LOOPBACK.includes(rule))) rules.unshift('<loopback>')
  const decisive = rules.findLast((rule) => fitsRule(rule, url))
  return decisive !== undefined && decisive !== '<-loopback>'
}
