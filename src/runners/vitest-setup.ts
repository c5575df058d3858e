// For `setupFiles`: gives every test a cassette.
import { wrapAllTests } from './vitest.ts'

wrapAllTests()
