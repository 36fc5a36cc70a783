stateDir: .nagi
defaultTimeout: 20m
maxSyncConcurrency: 2
cooldownInitialSecs: 5
lockTtlSeconds: 600
notify:
  slack: {channel: "#data"}
export: {connection: Local_DB, dataset: logs}
