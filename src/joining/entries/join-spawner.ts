// The thread that runs a synchronous spawn, so that the owner's thread is free to answer the child.
import { workerData } from 'node:worker_threads'
import { syncSpawner, type SyncSpawn } from '../../transport/internals/launches.ts'
import { postToOwner, type ThreadData } from '../../transport/joining/threads.ts'

const owner = workerData as ThreadData
owner.port.on('message', (options: SyncSpawn) => postToOwner(owner, syncSpawner().spawn(options)))
