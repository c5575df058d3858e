// The set-up file of a page. It runs before each test file.
import { wrapAllTests } from '../../vitest.ts'
import { call } from './calls.ts'

call('openFile')
wrapAllTests()
