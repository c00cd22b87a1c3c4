"""What every layer shares: checks of arguments, threads, cancellation and progress."""
