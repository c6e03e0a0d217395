"""Which studies there are. `--help` reads this, so it imports nothing heavy.

A study is the module of its name, with `_` for `-`, and has `conduct(setup) -> Results`.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class StudyInfo:
    """`dso_help` explains `--dso`; a study without it takes no such option."""

    title: str
    purpose: str
    dso_help: str | None = None


BACKTEST = "backtest"
_ONE_DSO = "The DSO to study; the first built-in one by default."

STUDIES = {
    "flexibility": StudyInfo(
        "With and without flexibility",
        "The TSO's cost with and without flexibility, by stage and part (the paper's Table 2).",
    ),
    "binding": StudyInfo(
        "Binding and non-binding setpoints",
        "Each DSO's dispatch with its setpoint binding and not (the paper's Table 3, Fig. 7).",
        "The DSO to study; all by default.",
    ),
    "effort": StudyInfo(
        "Times and iterations",
        "The solves, iterations and seconds of each operator's problems (the paper's Table 4).",
    ),
    "options": StudyInfo(
        "Flexibility options",
        "One DSO's active range under each set of controls, C1 to C8 (the paper's Fig. 9).",
        _ONE_DSO,
    ),
    "cost-points": StudyInfo(
        "Points on the cost curve",
        "One DSO's V-shaped cost curves against those through 10 points (the paper's Fig. 10).",
        _ONE_DSO,
    ),
    "order": StudyInfo(
        "Order of the stages",
        "The whole day with active power traded first, and with reactive power first.",
    ),
    "central": StudyInfo(
        "The cost of privacy",
        "The total cost with no coordination, each kind of offer, and the joint optimum.",
    ),
    BACKTEST: StudyInfo(
        "Backtest",
        "Days of a history, planned and operated with each kind of offer, against hindsight.",
    ),
}
