// Nothing is needed. This file only keeps Vitest from using the configuration of a folder above.
export default {}
