"""What the benchmarks share: cohorts, traits, peers and measurements."""
