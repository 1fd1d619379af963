"""Results classes, summaries, paths, impacts, sensitivity and plots."""
