// Small helpers for lists, objects and maps.
export type PlainObject = Record<string, unknown>

export const isObject = (value: unknown): value is object => typeof value === 'object' && value !== null

export const propertyOf = (value: unknown, name: string): unknown =>
  isObject(value) ? Reflect.get(value, name) : undefined

/** True for object literals of any realm, and for objects without a prototype. */
export function isPlainObject(value: unknown): value is PlainObject {
  if (!isObject(value)) return false
  const prototype: unknown = Object.getPrototypeOf(value)
  return prototype === null || Object.getPrototypeOf(prototype) === null
}

export const isList = (value: unknown): value is unknown[] => Array.isArray(value)

export type OneOrMany<T> = T | readonly T[]

export function toList<T>(value: OneOrMany<T> | undefined): T[] {
  if (value === undefined) return []
  return isList(value) ? [...(value as T[])] : [value as T]
}

/** Assigns in a way that keeps a key such as `__proto__` an ordinary key. */
export function setOwn<T, Value extends T>(target: Record<string, T>, key: string, value: Value): void {
  if (key !== '__proto__') target[key] = value
  else Object.defineProperty(target, key, { value, enumerable: true, writable: true, configurable: true })
}

export function withoutUndefined<T extends object>(object: T): T {
  return Object.fromEntries(Object.entries(object).filter(([, value]) => value !== undefined)) as T
}

/** Appends `value` to the list that `map` holds under `key`. */
export function addTo<K, V>(map: Map<K, V[]>, key: K, value: V): void {
  const list = map.get(key)
  if (list) list.push(value)
  else map.set(key, [value])
}

/** Groups the values of `pairs` by their keys, in the order in which they come. */
export function valuesByKey<K, V>(pairs: Iterable<readonly [K, V]>): Map<K, V[]> {
  const map = new Map<K, V[]>()
  for (const pair of pairs) addTo(map, pair[0], pair[1])
  return map
}

export const isRegExp = (value: unknown): value is RegExp => Object.prototype.toString.call(value) === '[object RegExp]'

export const asJsonData = (value: PlainObject): PlainObject => JSON.parse(JSON.stringify(value)) as PlainObject

export const isPromise = (value: unknown): value is PromiseLike<unknown> => isObject(value) && 'then' in value

/** True for a `URL` of any realm. */
export const isUrl = (value: unknown): value is URL => isObject(value) && 'href' in value

export const isWholeNumber = (value: unknown, least: number, most = Infinity): boolean =>
  Number.isInteger(value) && Number(value) >= least && Number(value) <= most

/** Reads a field that Node or another package keeps on `owner` under a symbol that is not exported. */
export function hiddenField(owner: object, description: string): unknown {
  const key = Object.getOwnPropertySymbols(owner).find((symbol) => symbol.description === description)
  return key && Reflect.get(owner, key)
}
