"""trueup keeps data in a declared state."""
