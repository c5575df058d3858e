export type Fixture = (context: object, use: (value: unknown) => Promise<void>, ...rest: unknown[]) => unknown

/** Runners read the source of a fixture, to find the fixtures that it needs. */
export const inPlaceOf = (fixture: Fixture, wrapper: Fixture): Fixture =>
  Object.assign(wrapper, fixture, { toString: () => fixture.toString() })
