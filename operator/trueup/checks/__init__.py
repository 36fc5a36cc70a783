"""SQL and Freshness conditions, and the connections they run on."""
