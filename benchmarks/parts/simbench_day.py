"""A real DSO's whole day: `examples/simbench`, in 96 periods of 15 minutes."""

from pathlib import Path

from harness.measuring import Benchmark, Figures

EXAMPLE = Path(__file__).parents[2] / "examples" / "simbench"


def simbench_day(benchmark: Benchmark) -> Figures:
    return benchmark.run("simbench_day", EXAMPLE, "casadi")
