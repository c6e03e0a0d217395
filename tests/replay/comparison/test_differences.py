import copy
import random

import pytest
from support.bus import DAY

from gridpact import InputError
from gridpact.replay.comparison.differences import Comparison
from gridpact.replay.comparison.result import Replayed
from gridpact.replay.comparison.tolerance import Tolerance
from gridpact.schemas.codec import Message
from gridpact.schemas.control import Day


def compared(kind, recorded, live, day=DAY, version="1.0", **tolerance):
    comparison = Comparison(day, Tolerance(**tolerance))
    comparison.compare(
        Message("a", "north", "coordinator", "s", 1, kind, recorded, "1.0"),
        Message("b", "north", "coordinator", "s", 2, kind, live, version),
    )
    return comparison


def places(*arguments, **options):
    found = compared(*arguments, **options).differences
    return [str(difference).partition("field ")[2] for difference in found]


@pytest.mark.parametrize(
    ("kind", "recorded", "live", "expected"),
    [
        ("range", {"p": [1, 2, 3]}, {"p": [1, 2, 4]}, "p, period 3: recorded 3, live 4"),
        (
            "cost",
            {"cost_eur": [[1, 0, 1]] * 3},
            {"cost_eur": [[1, 0, 1], [1, 0, 2], [1, 0, 1]]},
            "cost_eur, period 2, point 3: recorded 1, live 2",
        ),
        (
            "cost",
            {"p_mw": [[1, 2]] * 3},
            {"p_mw": [[1, 1.5, 2], [1, 2], [1, 2]]},
            "p_mw, period 1: recorded [1, 2], live [1, 1.5, 2]",
        ),
        (
            "delivery",
            {"p_mw": [[1, 2, 3], [4, 5, 6]]},
            {"p_mw": [[1, 2, 3], [0, 5, 6]]},
            "p_mw, scenario s2, period 1: recorded 4, live 0",
        ),
        (
            "delivery",
            {"uncoordinated": {"voltage_band": {"min_pu": [[1, 1, 1], [1, 1, 1]]}}},
            {"uncoordinated": {"voltage_band": {"min_pu": [[1, 1, 1], [1, 1, 0]]}}},
            "uncoordinated.voltage_band.min_pu, scenario s2, period 3: recorded 1, live 0",
        ),
        (
            "range",
            {"limits": [{"mw": [1, 2, 3]}] * 3},
            {"limits": [{"mw": [1, 2, 3]}, {"mw": [1, 2, 9]}, {"mw": [1, 2, 3]}]},
            "limits[2].mw, period 3: recorded 3, live 9",
        ),
        (
            "setpoint",
            {"setpoints": {"a": {"shapes": [[1, 2, 3]]}}},
            {"setpoints": {"a": {"shapes": [[1, 0, 3]]}}},
            "setpoints.a.shapes[1], period 2: recorded 2, live 0",
        ),
        (
            "range",
            {"firmness": {"p_spread_mw": [[0, 0, 0], [1, 1, 1]]}},
            {"firmness": {"p_spread_mw": [[0, 0, 0], [1, 1, 2]]}},
            "firmness.p_spread_mw, scenario s2, period 3: recorded 1, live 2",
        ),
        ("setpoint", {"stages": ["p"]}, {"stages": []}, "stages: recorded ['p'], live []"),
        ("range", {"x": 1}, {"x": True}, "x: recorded 1, live True"),
        ("range", {"x": 1}, {"x": "1"}, "x: recorded 1, live '1'"),
        ("range", {"x": 0}, {}, "x: recorded 0, live nothing"),
        ("range", {}, {"x": [{"y": 1}]}, "x: recorded nothing, live [{y: 1}]"),
    ],
)
def test_a_difference_is_named_by_its_place(kind, recorded, live, expected):
    assert places(kind, recorded, live) == [expected]


def test_scenarios_are_told_from_periods_when_there_are_as_many():
    day = Day(periods=2, period_hours=1, scenarios=("calm", "windy"), probabilities=(0.5, 0.5))
    recorded = {"p_mw": [[1, 2], [3, 4]], "dispatch_cost_eur": [1, 2]}
    live = {"p_mw": [[1, 0], [3, 4]], "dispatch_cost_eur": [1, 0]}
    assert places("delivery", recorded, live, day) == [
        "p_mw, scenario calm, period 2: recorded 2, live 0",
        "dispatch_cost_eur, scenario windy: recorded 2, live 0",
    ]


def test_both_tolerances_add_up():
    recorded, live = {"p": [100, -100, 0]}, {"p": [101.4, -101.6, 0.5]}
    assert places("range", recorded, live, rtol=0.01, atol=0.5) == [
        "p, period 2: recorded -100, live -101.6"
    ]


@pytest.mark.parametrize("value", [-1, float("nan"), float("inf")])
def test_a_tolerance_that_would_pass_or_fail_anything_is_refused(value):
    with pytest.raises(InputError, match="--atol"):
        Tolerance(atol=value)


def test_an_empty_field_is_an_absent_one_and_an_ignored_one_never_differs():
    recorded, live = {"a": None, "b": {"v": 1, "w": 1}}, {"c": [], "b": {"v": 2, "w": 2}}
    assert places("range", recorded, live, ignore=("v", "b.w")) == []


def test_a_field_of_a_later_version_is_only_noted_but_a_lost_one_differs():
    comparison = compared("range", {"old": 1}, {"new": 1}, version="1.1")
    assert [difference.field for difference in comparison.differences] == ["old"]
    assert "field new is newer than the record" in comparison.notes[0]


def test_any_one_changed_number_in_any_nesting_is_found_once():
    draw = random.Random(4)

    def tree(depth):
        if depth == 0 or draw.random() < 0.2:
            return draw.uniform(-9, 9)
        items = [tree(depth - 1) for _ in range(draw.randint(1, 3))]
        return items if draw.random() < 0.6 else dict(zip("abc", items, strict=False))

    for _ in range(500):
        recorded = {"x": tree(5)}
        parent = live = copy.deepcopy(recorded)
        key = "x"
        while not isinstance(parent[key], float):
            parent = parent[key]
            key = draw.choice(list(parent) if isinstance(parent, dict) else range(len(parent)))
        parent[key] += 1
        kind = draw.choice(["range", "cost", "delivery", "setpoint"])
        assert [d.live for d in compared(kind, recorded, live).differences] == [parent[key]]


def test_a_long_series_is_cut_short_unless_all_is_asked_for():
    day = Day(periods=24, period_hours=1, scenarios=("s",), probabilities=(1,))
    found = compared("range", {"p": [0] * 24}, {"p": [1] * 24}, day)
    replayed = Replayed("north", 1, 24, Tolerance(), tuple(found.differences), ())
    assert "field p: 18 more" in replayed.text()
    assert "period 24" not in replayed.text()
    assert "period 24" in replayed.text(show_all=True)
