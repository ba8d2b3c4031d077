"""What posteriors and checkpoints share on disk. Opening a file runs no code from it."""
