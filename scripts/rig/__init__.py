"""Real processes and a real browser, for benchmarks, tests and the README's pictures."""
