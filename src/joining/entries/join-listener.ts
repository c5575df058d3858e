// The listener's thread.
import { workerData } from 'node:worker_threads'
import { listen } from '../../transport/joining/listener.ts'
import type { ThreadData } from '../../transport/joining/threads.ts'
import { deputy } from '../deputy.ts'

void listen(workerData as ThreadData, deputy)
