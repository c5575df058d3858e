// Runs in a worker thread, ahead of the worker's own code.
import Module from 'node:module'
import { getEnvironmentData, setEnvironmentData } from 'node:worker_threads'
import { takeInvitation } from '../../transport/launching/environment.ts'
import { WORKER_KEY, type WorkerInvitation } from '../../transport/launching/launches.ts'
import { join } from '../joiner.ts'

const { invitation, main } = getEnvironmentData(WORKER_KEY) as WorkerInvitation
setEnvironmentData(WORKER_KEY, undefined as never)
// The variables are there if the user has passed `cassette.env`.
join(takeInvitation(process.env) ?? invitation)
if (main !== undefined) Module.runMain((process.argv[1] = main))
