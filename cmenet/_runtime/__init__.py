"""What every layer needs: errors, limits, threads, memory, files and progress."""
