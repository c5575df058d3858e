// `next build` would otherwise ask the registry for updates.
export default { experimental: { agentUpgrade: false } }
