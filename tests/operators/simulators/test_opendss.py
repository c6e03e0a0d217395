"""The OpenDSS adapter, against hand calculations and a fresh compile of the user's own file."""

import csv
import math
import shutil
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from gridpact import InputError, LimitsError, OpenDssDso, Setpoint

opendssdirect = pytest.importorskip("opendssdirect")

# 1 kV to ground, and 1 ohm in each phase with no coupling between them.
RESISTIVE = f"""
new circuit.plain basekv={math.sqrt(3)} bus1=grid r1=1e-6 x1=1e-6 r0=1e-6 x0=1e-6
new line.cable bus1=grid bus2=end r1=1 r0=1 x1=0 x0=0 c1=0 c0=0 length=1 normamps=80
new generator.roof bus1=end.2 phases=1 kv=1 kw=200 pf=1
new load.house bus1=end.1 phases=1 kv=1 kw=19.6 kvar=0
set voltagebases=[{math.sqrt(3)}]
calcvoltagebases
"""
ROOF = [{"element": "roof", "power_factor": 1.0}]


@pytest.fixture
def circuit(context, tmp_path):
    def make(text=RESISTIVE, **options):
        (tmp_path / "it's (a) circuit.dss").write_text(text)
        return OpenDssDso(context(grid="it's (a) circuit.dss", **options))

    return make


@pytest.mark.parametrize(
    ("limits", "amps"),
    [
        ({"voltage": {"max_pu": 1.05}}, 50),
        ({}, 80),
        ({"ratings": {"scale": 0.5}}, 40),
    ],
)
def test_one_phase_s_limit_binds_although_the_mean_of_three_is_far_from_it(circuit, limits, amps):
    """The house takes 20 A, so 20 kW leave the source. Each ampere of the roof brings 1 kW."""
    offered = circuit(plants=ROOF, **limits).offer_p(None).range
    assert offered.p_min_mw == approx([(20 - amps) / 1000], abs=2e-5)
    assert offered.p_max_mw == approx([0.020], abs=1e-6)


def test_the_limit_on_unbalance_is_on_the_negative_sequence(circuit):
    offered = circuit(plants=ROOF, voltage={"max_unbalance": 0.015}).offer_p(None).range
    magnitudes = np.array([0.98, 1 + (0.020 - offered.p_min_mw[0]), 1.0])
    negative = abs(magnitudes @ np.exp(2j * np.pi / 3 * np.arange(3)))
    assert negative / magnitudes.sum() == approx(0.015, rel=1e-3)


def test_a_device_can_be_added_to_one_phase_of_a_bus(circuit):
    text = RESISTIVE.replace("kw=200", "kw=200 enabled=no")
    plant = {"bus": "end.3", "capacity_mw": 0.2, "power_factor": 1.0}
    assert circuit(text, plants=[plant]).offer_p(None).range.p_min_mw == approx([-0.06], abs=2e-5)


def test_a_load_follows_the_file_s_multiplier_and_the_profile(circuit):
    options = {"plants": ROOF, "loads": {"profile": "day"}, "profiles": {"day": [0.25]}}
    offered = circuit(RESISTIVE + "set loadmult=4", **options).offer_p(None).range
    assert offered.p_max_mw == approx([0.020], abs=1e-6)


def test_a_phase_that_cannot_be_kept_within_its_limits_is_named(circuit):
    with pytest.raises(LimitsError, match=r"voltage at bus end, phase 1 is 0\.98 p\.u\."):
        circuit(plants=ROOF, voltage={"min_pu": 0.99}).offer_p(None)


def test_a_dispatch_holds_when_the_user_s_own_elements_are_set_to_it(context, example, tmp_path):
    shutil.copy(example / "village.dss", tmp_path)
    devices = {
        "plants": [{"element": ["pv_*", "turbine"]}],
        "tap_changers": [{"element": "substation"}],
        "voltage": {"min_pu": 0.95, "max_pu": 1.05},
    }
    dso = OpenDssDso(context(grid="village.dss", **devices))
    delivery = dso.dispatch(Setpoint(p_mw=[-1.0], q_mvar=[0.0], v_pu=[1.0]))
    with (tmp_path / "dispatch.csv").open() as file:
        (row,) = csv.DictReader(file)
    dss = opendssdirect.NewContext()
    dss.Text.Command(f'redirect "{tmp_path / "village.dss"}"')
    for name, command in (
        (
            "pvsystem.pv_cottages",
            "pmpp={} kvar={} kva=1e4 %cutin=0 %cutout=0 kvarmax=1e4 kvarmaxabs=1e4",
        ),
        (
            "pvsystem.pv_barns",
            "pmpp={} kvar={} kva=1e4 %cutin=0 %cutout=0 kvarmax=1e4 kvarmaxabs=1e4",
        ),
        ("generator.turbine", "kw={} kvar={}"),
    ):
        powers = (1000 * float(row[f"{name} {key}"]) for key in ("p_mw", "q_mvar"))
        dss.Text.Command(f"edit {name} {command.format(*powers)}")
    ratio = float(row["transformer.substation ratio"])
    assert (ratio - 1) / 0.0125 == approx(round((ratio - 1) / 0.0125), abs=1e-9)
    dss.Text.Command(f"edit transformer.substation wdg=2 tap={ratio}")
    dss.Text.Command(f"edit vsource.source pu={delivery.v_pu[0][0]}")
    dss.Text.Command("solve tolerance=1e-9 maxiterations=99")
    flows = (delivery.p_mw[0][0], delivery.q_mvar[0][0])
    assert -np.array(dss.Circuit.TotalPower()) / 1000 == approx(flows, abs=1e-5)
    voltages = dss.Circuit.AllBusMagPu()
    assert min(voltages) > 0.95 - 2e-5 and max(voltages) == approx(1.05, abs=2e-5)
    assert max(dss.PDElements.AllPctNorm()) <= 100.01


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        (RESISTIVE + "new lin.x", {}, "line 8: OpenDSS has no class 'lin'"),
        (RESISTIVE + "new line.x linecode=gone", {}, "line 8: OpenDSS cannot run.*gone"),
        ("! nothing", {}, "builds no circuit"),
        (RESISTIVE + "redirect missing.dss", {}, "missing.dss"),
        (RESISTIVE.partition("set volt")[0], {}, "no base voltage"),
        (RESISTIVE + "new vsource.b bus1=end basekv=1.7", {}, "2 voltage sources"),
        (RESISTIVE, {"plants": [{"bus": "end.4", "capacity_mw": 1.0}]}, "has the phases 1, 2, 3"),
        (RESISTIVE, {"stores": [{"element": "roof"}]}, "no store 'roof'"),
        (RESISTIVE, {"voltage": {"max_unbalence": 0.1}}, "Write 'max_unbalance'"),
    ],
)
def test_bad_input_is_refused(circuit, text, options, words):
    with pytest.raises(InputError, match=words):
        circuit(text, **options)


def test_the_entry_s_file_can_be_the_circuit_itself(context, tmp_path):
    (tmp_path / "plain.dss").write_text(RESISTIVE)
    dso = OpenDssDso(replace(context(plants=ROOF), file=tmp_path / "plain.dss"))
    assert dso.offer_p(None).range.p_min_mw == approx([-0.06], abs=2e-5)


def test_demand_moves_at_its_own_power_factor_and_the_day_s_energy_stays(context, tmp_path):
    """The cable has no reactance, so the source gives just the house's reactive power."""
    text = RESISTIVE.replace("kw=19.6 kvar=0", "kw=20 kvar=10") + "disable generator.roof"
    (tmp_path / "plain.dss").write_text(text)
    given = context(
        2, grid="plain.dss", flexible_loads=[{"element": "house"}], v_deviation_eur_per_pu2h=1e6
    )
    agreed = Setpoint(p_mw=[-1.0, 1.0], q_mvar=[0.0, 0.0], v_pu=[1.0, 1.0])
    assert OpenDssDso(given).dispatch(agreed).q_mvar[0] == approx([0.005, 0.015], abs=1e-5)
