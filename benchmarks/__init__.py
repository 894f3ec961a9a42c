"""Speed and memory, each beside its yardstick in the same run. docs/performance.md has the figures."""
