"""The work that `fastadapt bench` and the benchmarks in bench/ time. All of its speech is synthetic."""
