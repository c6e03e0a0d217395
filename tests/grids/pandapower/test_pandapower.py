"""The reference is pandapower's own runpp, on the network that it saved."""

import contextlib
import copy
import json
import logging
import random
from datetime import date

import numpy as np
import pandapower as pp
import pandapower.networks as networks
import pandas as pd
import pytest
import simbench
from pandapower.converter.matpower import to_mpc
from support.pypower_flow import pypower_flow

from gridpact.grids.ac.report import flow_document
from gridpact.grids.grid import PiecewiseCost, PolynomialCost
from gridpact.grids.libraries import pandapower_network, simbench_network
from gridpact.grids.matpower.writer import matpower_text
from gridpact.grids.powerflow import solve_power_flow
from gridpact.grids.sources import read_grid, read_grid_file
from gridpact.schemas.errors import InputError

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.fixture
def saved(tmp_path):
    def saved(net):
        pp.to_json(net, str(tmp_path / "net.json"))
        return tmp_path / "net.json"

    return saved


@pytest.fixture(scope="module")
def multivoltage():
    return networks.example_multivoltage()


@pytest.fixture
def net(multivoltage):
    return copy.deepcopy(multivoltage)


def assert_matches_runpp(grid, net):
    result = flow_document(grid, solve_power_flow(grid))
    pp.runpp(net, numba=False)
    ours = pd.DataFrame(result["buses"]).set_index("id")
    assert sorted(ours.index) == sorted(net.bus.index)
    theirs = net.res_bus.loc[ours.index]
    np.testing.assert_allclose(ours.vm_pu.astype(float), theirs.vm_pu, atol=1e-6)
    np.testing.assert_allclose(ours.va_deg.astype(float), theirs.va_degree, atol=1e-4)
    return result


@pytest.mark.parametrize(
    "name",
    [
        "example_simple",
        "mv_oberrhein",
        "create_cigre_network_hv",
        "create_cigre_network_mv",
        "simple_mv_open_ring_net",
        "case145",
        "case89pegase",
        "iceland",
    ],
)
def test_bundled_networks_match(saved, name):
    bundled = getattr(networks, name)()
    assert_matches_runpp(read_grid(saved(bundled)), bundled)


def test_results_keep_the_users_ids_and_names(net):
    result = assert_matches_runpp(read_grid("pandapower:example_multivoltage"), net)
    assert {bus["id"]: bus["name"] for bus in result["buses"]} == net.bus.name.to_dict()
    branches = {branch["id"]: branch for branch in result["branches"]}
    assert branches["line 3"]["name"] == net.line.name[3]
    assert branches["line 3"]["p_from_mw"] == pytest.approx(net.res_line.p_from_mw[3], abs=1e-5)
    assert branches["trafo3w 0 mv"]["p_to_mw"] == pytest.approx(
        net.res_trafo3w.p_mv_mw[0], abs=1e-5
    )


def test_a_network_written_as_a_matpower_case_keeps_its_voltages(saved, net):
    grid = read_grid(saved(net))
    vm_pu = pypower_flow(matpower_text(grid, "written"))["bus"][:, 7]
    pp.runpp(net, numba=False)
    positions = net.bus.index.map(grid.bus_positions())
    np.testing.assert_allclose(vm_pu[positions], net.res_bus.vm_pu, atol=1e-6)


def test_a_mat_file_from_pandapower_keeps_its_iron_losses(tmp_path):
    net = networks.example_simple()
    pp.runpp(net, numba=False)
    to_mpc(net, str(tmp_path / "net.mat"))
    losses_mw = net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum()
    assert solve_power_flow(read_grid(tmp_path / "net.mat")).losses_mw == pytest.approx(losses_mw)


def setting(table, **values):
    def change(net):
        for column, value in values.items():
            net[table].loc[net[table].index[0], column] = value

    return change


def tap_table(net):
    setting("trafo", tap_dependency_table=True, id_characteristic_table=0, tap_pos=1)(net)
    step = {"id_characteristic": 0, "step": 1, "voltage_ratio": 1.03, "angle_deg": 2.0}
    net["trafo_characteristic_table"] = pd.DataFrame([step | {"vk_percent": 9, "vkr_percent": 0.2}])


TAP = {"tap_changer_type": "Ratio", "tap_pos": 3, "tap_neutral": 1, "tap_step_percent": 1.5}
CHANGES = {
    "lv tap": setting("trafo", **TAP, tap_side="lv", tap_step_degree=20, parallel=2),
    "ideal shifter": setting("trafo", **TAP | {"tap_changer_type": "Ideal"}, tap_step_degree=0),
    "tap with no type": setting("trafo", **TAP | {"tap_changer_type": None}),
    "tap table": tap_table,
    "mv tap": setting("trafo3w", **TAP, tap_side="mv", shift_lv_degree=150),
    "star tap": setting("trafo3w", **TAP, tap_side="hv", tap_at_star_point=True, tap_step_degree=0),
    "open winding": lambda net: pp.create_switch(net, net.trafo3w.lv_bus[0], 0, "t3", closed=False),
    "parallel line": setting("line", parallel=3, g_us_per_km=5.0),
    "dead bus": lambda net: net.bus.__setitem__("in_service", net.bus.index != 40),
    "switch impedance": lambda net: pp.create_switch(net, 33, 35, "b", z_ohm=2.0),
    "scaling": setting("sgen", scaling=0.3),
    "shunt steps": setting("shunt", step=3, vn_kv=100.0),
    "motor": lambda net: pp.create_motor(net, 39, 0.3, 0.8, efficiency_percent=90),
    "storage": lambda net: pp.create_storage(net, 39, 0.4, 2.0, q_mvar=0.1),
    "second ext_grid": lambda net: pp.create_ext_grid(net, 34, 1.01, va_degree=2.0),
    "dc line": lambda net: pp.create_dcline(net, 33, 34, 8.0, 2.0, 0.1, 1.02, 1.02),
    "pi model": lambda net: pp.set_user_pf_options(net, trafo_model="pi"),
}


@pytest.mark.parametrize("change", CHANGES)
def test_each_kind_of_element_matches(saved, net, change):
    CHANGES[change](net)
    assert_matches_runpp(read_grid(saved(net)), net)


def test_what_cannot_be_modelled_is_refused_by_name(saved, net):
    pp.create_svc(net, 33, 1, -10, 1.0, 140, name="Compensator")
    setting("load", const_z_p_percent=30.0)(net)
    setting("impedance", rtf_pu=0.5)(net)
    setting("line", to_bus=999)(net)
    with pytest.raises(InputError) as caught:
        read_grid(saved(net))
    places = [fault.place.split(" (")[0] for fault in caught.value.faults]
    assert sorted(places) == ["impedance 0", "line 0", "load 0", "svc 0"]
    assert "Compensator" in str(caught.value)


def test_devices_limits_and_costs_come_apart_from_the_loads(saved):
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 20.0, index=[4, 9])
    pp.create_ext_grid(net, 4)
    pp.create_gen(net, 9, 1.0, max_p_mw=3.0)
    pp.create_line_from_parameters(net, 4, 9, 1, 0.1, 0.1, 0, max_i_ka=0.2, df=0.5)
    pp.create_load(net, 9, 5.0)
    pp.create_sgen(net, 9, 2.0, name="Roof")
    pp.create_storage(net, 9, 0.5, 4.0, soc_percent=25, max_p_mw=1.0, min_p_mw=-2.0)
    pp.create_poly_cost(net, 0, "ext_grid", 30.0, cp2_eur_per_mw2=0.1)
    pp.create_pwl_cost(net, 0, "gen", [[0, 1, 10], [1, 3, 20]])
    file = read_grid_file(saved(net))
    assert file.grid.buses.load_mw.tolist() == [0, 5]
    assert file.snapshot().buses.load_mw.tolist() == [0, 3.5]
    assert [(plant.name, plant.bus, plant.p_mw) for plant in file.plants] == [("Roof", 1, 2)]
    assert [(s.charge_mw, s.discharge_mw, s.initial_mwh) for s in file.stores] == [(1, 2, 1)]
    assert file.grid.branches.rating_mva == pytest.approx([3**0.5 * 20 * 0.1])
    assert file.grid.generators.p_cost == (
        PolynomialCost((0, 30, 0.1)),
        PiecewiseCost(((0, 0), (1, 10), (3, 50))),
    )


def test_no_module_that_a_file_names_is_imported(saved, net, tmp_path, monkeypatch):
    (tmp_path / "planted.py").write_text("raise SystemExit('imported')")
    monkeypatch.syspath_prepend(tmp_path)
    path = saved(net)
    document = json.loads(path.read_text())
    document["_object"]["extra"] = {"_module": "planted", "_class": "Thing", "_object": "{}"}
    path.write_text(json.dumps(document))
    assert_matches_runpp(read_grid(path), net)


def test_damaged_files_raise_only_our_error(saved):
    path, rng = saved(networks.example_simple()), random.Random(1)
    items = json.loads(path.read_text())["_object"]
    frames = {k: json.loads(v["_object"]) for k, v in items.items() if "DataFrame" in str(v)[:80]}
    frames = {name: frame for name, frame in frames.items() if frame["data"]}
    read = 0
    for _ in range(200):
        damaged = copy.deepcopy(frames)
        frame = rng.choice(list(damaged.values()))
        cells = rng.choice([*frame["data"], frame["index"], frame["columns"]])
        cells[rng.randrange(len(cells))] = rng.choice([None, "x", -1, 0, 1e308, 10**400, [], {}])
        tables = {name: {"_class": "DataFrame", "_object": each} for name, each in damaged.items()}
        path.write_text(json.dumps(tables))
        with contextlib.suppress(InputError):
            solve_power_flow(read_grid(path))
            read += 1
    assert 50 < read < 200


def test_a_saved_simbench_grid_of_two_levels_matches(saved):
    net = simbench.get_simbench_net("1-HVMV-mixed-1.105-0-sw")
    del net["profiles"]
    assert_matches_runpp(read_grid(saved(net)), net)


def test_a_simbench_code_brings_its_taps_and_profiles():
    code = "1-LV-rural1--2-sw"
    source = f"simbench:{code}"
    file, net = read_grid_file(source), copy.deepcopy(simbench_network(code, source))
    assert (net.trafo.tap_pos != net.trafo.tap_neutral).any()
    assert (net.trafo.tap_changer_type == "Ratio").all()
    assert_matches_runpp(file.snapshot(), net)

    absolute = simbench.get_absolute_values(net, profiles_instead_of_study_cases=True)
    for day, periods in (
        (date(2016, 3, 27), 92),
        (date(2016, 6, 1), 96),
        (date(2016, 10, 30), 100),
    ):
        ours, rows = file.profiles.day(day), net.profiles["load"].time.str[:10] == f"{day:%d.%m.%Y}"
        assert (len(ours.starts), ours.period_hours) == (periods, 0.25)
        np.testing.assert_allclose(ours.plant_mw, absolute["sgen", "p_mw"][rows])
        np.testing.assert_allclose(ours.store_mw, absolute["storage", "p_mw"][rows])
        for loads, column in ((ours.load_mw, "p_mw"), (ours.load_mvar, "q_mvar")):
            np.testing.assert_allclose(
                loads.sum(axis=1), absolute["load", column][rows].sum(axis=1)
            )
    with pytest.raises(InputError, match="from 2016-01-01 to 2016-12-31"):
        file.profiles.day(date(2020, 1, 1))


def test_filler_limits_mean_that_none_was_given(saved):
    net = pp.create_empty_network()
    station = pp.create_bus(net, 20.0, min_vm_pu=0.85, max_vm_pu=1.05)
    bay, hill = pp.create_bus(net, 20.0), pp.create_bus(net, 20.0)
    farm = pp.create_bus(net, 20.0, max_vm_pu=1.15)
    assert (net.bus.min_vm_pu[hill], net.bus.max_vm_pu[hill]) == (0, 2)
    pp.create_ext_grid(net, station)
    pp.create_switch(net, station, bay, "b")
    for end in (hill, farm):
        pp.create_line_from_parameters(net, bay, end, 1.0, 0.6, 0.35, 0.0, 1.0)
    buses = read_grid(saved(net)).buses
    assert buses.vm_min_pu.tolist() == [0.85, 0.9, 0.9]
    assert buses.vm_max_pu.tolist() == [1.05, 1.1, 1.15]


@pytest.mark.parametrize("as_columns", [True, False], ids=["1.4", "1.6"])
def test_a_file_of_version_1_opens_once_converted_as_the_message_says(tmp_path, as_columns):
    line = {"length_km": 1.0, "r_ohm_per_km": 0.4, "x_ohm_per_km": 0.3, "c_nf_per_km": 0.0}
    power = {"bus": 1, "q_kvar": 0.0, "scaling": 1.0}
    rows = {
        "bus": [{"vn_kv": 20.0}] * 2,
        "ext_grid": [{"bus": 0, "vm_pu": 1.0, "va_degree": 0.0}],
        "line": [{"from_bus": 0, "to_bus": 1, "max_i_ka": 0.3, "parallel": 1, **line}],
        "load": [{"p_kw": 500.0, **power}],
        "sgen": [{"p_kw": -200.0, **power}],
    }
    frames = {
        name: pd.DataFrame(each).assign(in_service=True, type=None) for name, each in rows.items()
    }
    frames["gen"] = frames["sgen"].iloc[:0]
    old, new = tmp_path / "old.json", tmp_path / "new.json"
    if as_columns:
        tables = {name: frame.to_dict() for name, frame in frames.items()}
        old.write_text(json.dumps(tables | {"parameters": {"parameter": {"version": 1.4}}}))
    else:
        net = pp.create_empty_network()
        net.update(frames, version="1.6.1", format_version="1.6.1")
        pp.to_json(net, str(old))
    with pytest.raises(InputError, match=r"pandapower 1.*to_json\(pandapower.from_json"):
        read_grid(old)
    pp.to_json(pp.from_json(str(old)), str(new))
    assert read_grid(new).buses.load_mw[1] == pytest.approx(0.3)


def test_only_the_warning_about_numba_is_silenced(monkeypatch, caplog):
    def noisy():
        logging.getLogger("pandapower.auxiliary").warning("something else")
        return networks.mv_oberrhein()

    monkeypatch.setattr("pandapower.auxiliary.NUMBA_INSTALLED", False)
    monkeypatch.setattr("gridpact.grids.libraries.pandapower_networks", lambda: {"noisy": noisy})
    net = pandapower_network("noisy", "")
    assert "something else" in caplog.text
    assert "numba" not in caplog.text
    pp.runpp(net)
    assert "numba cannot be imported" in caplog.text
