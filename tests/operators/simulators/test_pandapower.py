"""The pandapower adapter, against the built-in DSO and against a plain `runpp`."""

import copy
import csv
import json

import numpy as np
import pytest
from pytest import approx

from gridpact import Context, InputError, LimitsError, PandapowerDso, Setpoint, SolveError, State
from gridpact.federates.coordinator.loop import terms_of
from gridpact.operators.dso.operator import BuiltinDso
from gridpact.operators.roles import Workspace
from gridpact.scenarios.load import load_dso, load_federation, resolve_inputs

pp = pytest.importorskip("pandapower")


FLEXIBLE = 'flexible_loads=[{bus="mill", share=0.3, eur_per_mwh=10.0}]'


@pytest.mark.parametrize(
    "overrides",
    [
        ["horizon.only_scenarios=windy"],
        # In the windy scenario, moving demand gives the highest import several local optima.
        ["horizon.only_scenarios=calm", f"builtin.{FLEXIBLE}", f"pandapower.{FLEXIBLE}"],
    ],
    ids=["windy", "calm with a flexible load"],
)
def test_its_ranges_are_within_two_per_cent_of_the_built_in_dso_s(example, tmp_path, overrides):
    """One feeder and one set of controls: two plants, a store and a tap changer."""
    scenario = resolve_inputs(example, overrides, tmp_path / "inputs")
    federation, workspace = load_federation(scenario), Workspace(tmp_path, "casadi")
    day, file = terms_of(federation).day, federation.dsos[1].file
    given = Context("pandapower", day, workspace, {}, scenario.parent, file, scenario)
    searching = PandapowerDso(given)
    optimising = BuiltinDso(load_dso(scenario, "builtin"), workspace)

    def assert_close(ours, theirs, fields):
        low, _, high = bands = np.array([getattr(theirs, field) for field in fields])
        errors = np.abs([getattr(ours, field) for field in fields] - bands) / (high - low)
        print(f"{fields[0]} to {fields[2]}: off by up to {errors.max():.2%} of the width")
        assert errors.max() < 0.02

    ours, theirs = searching.offer_p(None), optimising.offer_p(None)
    assert_close(ours.range, theirs.range, ("p_min_mw", "p_base_mw", "p_max_mw"))
    for found, expected in zip(ours.cost.cost_eur, theirs.cost.cost_eur, strict=True):
        assert found[-1] == approx(expected[-1], rel=0.02)
    halfway = (np.array(theirs.range.p_base_mw) + theirs.range.p_max_mw) / 2
    agreed = Setpoint(p_mw=halfway.tolist(), q_mvar=theirs.range.q_base_mvar, v_pu=[1.0] * 3)
    ours, theirs = searching.offer_q(agreed), optimising.offer_q(agreed)
    assert_close(ours.range, theirs.range, ("q_min_mvar", "q_base_mvar", "q_max_mvar"))


def awkward_network(open_transformer):
    net = pp.create_empty_network()
    dead = pp.create_bus(net, 20, index=40, in_service=False)
    hv, mv, lv, twin, far, island = (
        pp.create_bus(net, kv, index=index)
        for kv, index in ((110, 9), (20, 3), (10, 7), (20, 1), (20, 20), (20, 21))
    )
    pp.create_ext_grid(net, hv, vm_pu=1.01)
    pp.create_transformer3w(net, hv, mv, lv, "63/25/38 MVA 110/20/10 kV", tap_pos=0)
    spare = pp.create_transformer(net, hv, twin, "25 MVA 110/20 kV", shift_degree=0)
    net.trafo["shift_degree"] = 0.0
    for table in (net.trafo, net.trafo3w):
        table["tap_changer_type"] = "Ratio"
    pp.create_switch(net, twin, spare, "t", closed=not open_transformer)
    pp.create_switch(net, mv, twin, "b")
    cable = "NA2XS2Y 1x95 RM/25 12/20 kV"
    pp.create_line(net, twin, dead, 1, cable, in_service=False)
    pp.create_line(net, twin, far, 5, cable, parallel=2, df=0.8)
    pp.create_switch(net, far, pp.create_line(net, mv, far, 6, cable), "l", closed=False)
    pp.create_load(net, far, 3, 1, scaling=0.5, const_z_p_percent=40)
    pp.create_load(net, lv, 4, 1)
    pp.create_load(net, island, 1, 0)
    pp.create_sgen(net, hv, 0.7)
    pp.create_sgen(net, twin, 2.0, name="farm")
    return net


@pytest.mark.parametrize("open_transformer", [False, True])
def test_every_reading_is_that_of_a_plain_runpp(context, tmp_path, open_transformer):
    net = awkward_network(open_transformer)
    pp.to_json(net, str(tmp_path / "net.json"))
    taps = [{"element": ["trafo3w 0", "trafo 0"]}]
    dso = PandapowerDso(context(grid="net.json", plants=[{"element": "farm"}], tap_changers=taps))
    for voltage, p_mw, step3w, step in (
        (1.01, 2, 0, 0),
        (1.01, 1, 0, 0),
        (1.01, 1, 2, 1),
        (0.97, 0, 2, 1),
    ):
        controls = {"sgen 1 p_mw": p_mw, "sgen 1 q_mvar": 0.3}
        controls |= {"trafo3w 0 ratio": 1 + 0.012 * step3w, "trafo 0 ratio": 1 + 0.015 * step}
        reading = dso.power_flow(State(0, 0, voltage, controls))
        plain = copy.deepcopy(net)
        plain.ext_grid["vm_pu"], plain.trafo3w["tap_pos"], plain.trafo["tap_pos"] = (
            voltage,
            step3w,
            step,
        )
        plain.sgen.loc[1, ["p_mw", "q_mvar"]] = p_mw, 0.3
        pp.runpp(plain, numba=False)
        assert [reading.p_mw, reading.q_mvar] == approx(
            plain.res_ext_grid.iloc[0].tolist(), abs=1e-6
        )
        voltages, *currents = reading.limits
        assert voltages.values == approx(plain.res_bus.vm_pu[[3, 7, 1, 20]].to_numpy(), abs=1e-7)
        loading = {}
        for limit in currents:
            for name, share in zip(limit.names, np.abs(limit.values) / limit.high, strict=True):
                branch = name.partition(" end of ")[2]
                loading[branch] = max(100 * share, loading.get(branch, 0))
        assert list(loading) == ["line 1", "line 2", "trafo 0", "trafo3w 0"]
        for branch, percent in loading.items():
            table, index = branch.split()
            assert percent == approx(plain[f"res_{table}"].loading_percent[int(index)], abs=1e-4)


def test_a_dispatch_in_whole_steps_holds_in_the_user_s_own_network(context, example, tmp_path):
    options = {"plants": [{"element": "turbine"}], "tap_changers": [{"element": "substation"}]}
    dso = PandapowerDso(context(base=example, grid="feeder.json", **options))
    delivery = dso.dispatch(Setpoint(p_mw=[-3.0], q_mvar=[1.5], v_pu=[1.0]))
    with (tmp_path / "dispatch.csv").open() as file:
        (row,) = csv.DictReader(file)
    position = (float(row["trafo 0 ratio"]) - 1) / 0.0125
    assert position == approx(round(position), abs=1e-9)
    net = pp.from_json(str(example / "feeder.json"))
    net.ext_grid["vm_pu"], net.trafo["tap_pos"] = delivery.v_pu[0][0], round(position)
    net.sgen.loc[0, ["p_mw", "q_mvar"]] = float(row["sgen 0 p_mw"]), float(row["sgen 0 q_mvar"])
    pp.runpp(net, numba=False)
    assert delivery.p_mw[0] == approx([net.res_ext_grid.p_mw[0]], abs=1e-6)
    assert net.res_bus.vm_pu[1:].between(0.95 - 2e-5, 1.05 + 2e-5).all()
    # The export is out of reach, so the turbine's line is full.
    assert net.res_line.loading_percent.max() == approx(100, abs=0.01)


def test_a_grid_that_cannot_carry_its_load_is_an_error(context, example):
    with pytest.raises(LimitsError, match=r"voltage at bus 4 \(hill\) is 0\.9.* at least 0\.99"):
        options = {"voltage": {"min_pu": 0.99}, "plants": [{"element": "*", "capacity_mw": 0.0}]}
        PandapowerDso(context(base=example, grid="feeder.json", **options)).offer_p(None)
    with pytest.raises(SolveError, match="period 1 of scenario s1: pandapower's Newton"):
        PandapowerDso(context(base=example, grid="feeder.json", loads={"scale": 90.0})).offer_p(
            None
        )


def test_all_wrong_devices_are_reported_at_once(context, example):
    options = {
        "plants": [{"element": "turbin"}, {"bus": "hil"}, {"bus": "hill"}, {}],
        "stores": [{"element": ["battery", "storage 0"]}],
        "flexible_loads": [{"bus": "hill"}],
        "loads": {"profile": "lod"},
        "profiles": {"load": [1.0]},
    }
    with pytest.raises(InputError) as caught:
        PandapowerDso(context(base=example, grid="feeder.json", **options))
    for words in (
        "Write 'turbine'",
        "Write 'hill'",
        "missing for plant at 4",
        "needs an element or a bus",
        "storage 0 is listed twice",
        "no demand to move at bus 4",
        "Write 'load'",
    ):
        assert words in str(caught.value)


def test_a_curtailment_price_by_period_is_refused(context, example):
    plants = [{"element": "turbine", "curtail_eur_per_mwh": [30.0, 40.0]}]
    with pytest.raises(InputError, match=r"curtail_eur_per_mwh.*Only the built-in TSO and DSO"):
        PandapowerDso(context(periods=2, base=example, grid="feeder.json", plants=plants))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("mpc.bus = []", "cannot read"),
        ("[1, 2]", "cannot read"),
        (
            json.dumps({"a": json.dumps({"_module": "this", "_class": "x"})}),
            "import the module 'this'",
        ),
    ],
)
def test_a_file_that_is_no_network_is_refused(context, tmp_path, text, words):
    (tmp_path / "net.json").write_text(text)
    with pytest.raises(InputError, match=words):
        PandapowerDso(context(grid="net.json"))


def test_the_filler_of_a_bus_without_limits_is_no_limit(context, tmp_path):
    net = pp.create_empty_network()
    station, near = pp.create_buses(net, 2, 20.0, min_vm_pu=0.95, max_vm_pu=1.05)
    far = pp.create_bus(net, 20.0, min_vm_pu=0.0, max_vm_pu=2.0)
    pp.create_ext_grid(net, station)
    for bus in (near, far):
        pp.create_line_from_parameters(net, station, bus, 1.0, 0.6, 0.35, 0.0, 1.0)
    pp.to_json(net, str(tmp_path / "net.json"))
    voltages = PandapowerDso(context(grid="net.json")).power_flow(State(0, 0, 1.0, {})).limits[0]
    assert (list(voltages.low), list(voltages.high)) == ([0.95, 0.9], [1.05, 1.1])
