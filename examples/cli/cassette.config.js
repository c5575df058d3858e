export default { defaultCassetteOptions: { childProcesses: true } }
