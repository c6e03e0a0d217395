"""What the benchmarks share: measuring a run, forking its processes and injecting faults."""
