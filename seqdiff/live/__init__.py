"""From the ticks of any number of symbols to filtered rows. Start with `run.Run`."""
