"""Each kind of offer on `demo`, planned and operated in the wind and sun of RTS-GMLC. CasADi."""

from datetime import date, timedelta

from harness.measuring import Benchmark, Figures

import gridpact

# Every 15th day, after a month that only supplies forecast errors.
DAYS = [date(2020, 2, 1) + timedelta(days=15 * number) for number in range(10)]
WORST_DAYS = 4


def backtest(benchmark: Benchmark) -> Figures:
    if benchmark.rts_gmlc is None:
        raise SystemExit("This part needs the weather of RTS-GMLC. Give --rts-gmlc TABLE.")
    done = gridpact.study(
        "backtest",
        "demo",
        out=benchmark.folder / "study",
        solver="casadi",
        history=benchmark.rts_gmlc,
        profiles=["wind", "solar"],
        days=DAYS,
        worst_days=WORST_DAYS,
        scenarios=4,
    )
    return {name: frame.round(3).to_dict("records") for name, frame in done.tables.items()}
