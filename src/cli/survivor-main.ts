// The process that api/survivor.ts starts. Its standard input closes when the program ends. A program that ends in good
// order kills this process first, so from here on the program is known to have been killed.
import { finished } from 'node:stream/promises'
import { loadCassette } from '../api/inserting.ts'
import { handoversIn, type Briefing } from '../api/survivor.ts'
import { saveChanges } from '../cassette/commit.ts'
import { SharedRun } from '../library/shared-run.ts'
import { addSettings } from '../settings/configuration.ts'
import { chooseConfigFile } from '../settings/current-project.ts'
import { messageOf } from '../support/errors.ts'

const SPOOL_DESCRIPTOR = 3

async function saveForKilledProgram({ name, libraryDir, configFile, folder, owner }: Briefing): Promise<void> {
  await finished(process.stdin.resume())
  const run = new SharedRun(folder, owner)
  try {
    await chooseConfigFile(configFile)
    const handovers = [...handoversIn(SPOOL_DESCRIPTOR)]
    addSettings({ cassetteLibraryDir: libraryDir, redact: handovers.at(-1)?.redact })
    const cassette = loadCassette({ name, options: {}, run }, () => Promise.resolve())
    for (const { worthStoring, dropped, registered } of handovers) {
      cassette.recordings.adopt(worthStoring, dropped)
      cassette.secrets.adopt(registered)
    }
    saveChanges(cassette, { hasFailed: false, isIncomplete: true, isInterrupted: false })
  } finally {
    run.closeSpool()
    run.endIfOrphaned()
  }
}

saveForKilledProgram(JSON.parse(process.argv[2]!) as Briefing)
  .catch((error: unknown) => console.error(`cassette-vcr: ${messageOf(error)}`))
  // The config file may have left something running.
  .finally(() => process.exit())
