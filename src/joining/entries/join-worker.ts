// Runs in a worker thread, ahead of the worker's own code.
import Module from 'node:module'
import { getEnvironmentData, setEnvironmentData } from 'node:worker_threads'
import { WORKER_KEY, type WorkerInvitation } from '../../transport/launching/launches.ts'
import { join } from '../joiner.ts'

const { invitation, main } = getEnvironmentData(WORKER_KEY) as WorkerInvitation
setEnvironmentData(WORKER_KEY, undefined as never)
join(invitation)
if (main !== undefined) Module.runMain((process.argv[1] = main))
