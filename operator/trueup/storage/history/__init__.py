"""What was evaluated and synced. Scheduling never reads it."""
