"""The reference is pypowsybl's load flow, on its own networks as it exports them."""

import math
import re
import zipfile
from dataclasses import replace

import numpy as np
import pytest
from support.powsybl_files import assert_matches_powsybl, bundled, exported

from gridpact.grids.grid import BusKind, PolynomialCost
from gridpact.grids.matpower.writer import matpower_text
from gridpact.grids.powerflow import solve_power_flow
from gridpact.grids.sources import read_grid, read_grid_file
from gridpact.opf.single import solve_opf
from gridpact.schemas.errors import InputError

EUROSTAG = "eurostag_tutorial_example1_network"
TIES = "eurostag_tutorial_example1_with_tie_lines_and_areas"
SUBSTATIONS = "four_substations_node_breaker_network"
UCTE = """\
##C 2007.05.01
##N
##ZDE
DNORD_11 Nord         0 3 410.00 0.00000 0.00000 -300.00 0.00000 0.00000 -900.00 400.000 -400.00
DSUED_11 Süd          0 0        100.000 20.0000 0.00000 0.00000
DSUED_21              0 0        150.000 30.0000 0.00000 0.00000
##ZXX
XDE_FR11              0 0        50.0000 10.0000 0.00000 0.00000
##L
DNORD_11 DSUED_11 1 0 3.0000 30.000 300.0000   1000 Ost
DNORD_11 DSUED_11 2 8 3.0000 30.000 300.0000   1000 West
DSUED_11 XDE_FR11 1 0 1.0000 10.000 0.000000    500
##T
DSUED_11 DSUED_21 1 0 400.0 225.0 500.0 0.5000 40.000 -5.00000 1.0000    700
##R
DSUED_11 DSUED_21 1 1.250 10   3
"""


@pytest.fixture
def xiidm(tmp_path):
    return lambda network: exported(network, tmp_path / "grid.xiidm")


@pytest.mark.parametrize(
    ("name", "suffix"),
    [
        *((name, suffix) for name in ("ieee14", TIES) for suffix in (".xiidm", ".raw", ".zip")),
        *((name, ".xiidm") for name in ("ieee300", "micro_grid_nl_network", SUBSTATIONS)),
        ("micro_grid_be_network", ".xiidm"),
        ("micro_grid_be_network", ".raw"),
        ("metrix_tutorial_six_buses_network", ".xiidm"),
        (SUBSTATIONS, ".raw"),
        (SUBSTATIONS, ".zip"),
    ],
)
def test_every_flow_agrees_with_powsybl(tmp_path, name, suffix):
    grid = assert_matches_powsybl(exported(bundled(name), tmp_path / f"grid{suffix}"))
    assert not [note for note in grid.notes if "leaves out" in note]


def test_a_ucte_file_keeps_its_nodes_and_ratings(tmp_path):
    (tmp_path / "grid.uct").write_text(UCTE, encoding="utf-8")
    assert_matches_powsybl(tmp_path / "grid.uct")
    (tmp_path / "GRID2.UCT").write_text(UCTE, encoding="cp1252", newline="\r\n")
    grid = read_grid(tmp_path / "GRID2.UCT")
    assert set(grid.buses.id) == {"DNORD_11", "DSUED_11", "DSUED_21", "XDE_FR11"}
    assert "DSUED_11 (Süd)" in grid.buses.labels
    branches = grid.branches
    assert branches.labels[:2] == ["DNORD_11 DSUED_11 1 (Ost)", "DNORD_11 DSUED_11 2 (West)"]
    assert branches.in_service[:2].tolist() == [True, False]
    assert branches.rating_mva[0] == pytest.approx(math.sqrt(3) * 380 * 1.0)


@pytest.mark.parametrize(
    "open_ends", [{"connected1"}, {"connected2"}, {"connected1", "connected2"}]
)
def test_a_line_with_an_open_end_is_charged_from_the_other(xiidm, open_ends):
    network = bundled("ieee14")
    network.update_lines(id="L2-3-1", **dict.fromkeys(open_ends, False))
    assert_matches_powsybl(xiidm(network))


def test_unequal_shunts_hold_in_the_power_flow_the_opf_and_an_export(xiidm, tmp_path):
    network = bundled("ieee9")
    line = network.get_lines().index[0]
    network.update_lines(id=line, b1=-2e-3, g1=1e-4, b2=1e-3)
    grid = assert_matches_powsybl(xiidm(network))
    (tmp_path / "copy.m").write_text(matpower_text(grid, "copy"))
    copy = read_grid(tmp_path / "copy.m")
    assert solve_power_flow(copy).vm_pu == pytest.approx(solve_power_flow(grid).vm_pu)
    assert copy.buses.name[0] == "B1 (BUS-1   100)"
    costs = (PolynomialCost((0, 1)),) * 3
    grid, copy = (replace(g, generators=replace(g.generators, p_cost=costs)) for g in (grid, copy))
    assert solve_opf(grid, "casadi").objective == pytest.approx(solve_opf(copy, "casadi").objective)


def test_generators_that_share_a_remote_bus_meet_its_target(xiidm):
    network = bundled("ieee14")
    kv = 1.02 * network.get_voltage_levels().nominal_v["VL4"]
    for own in ("B2-G", "B3-G"):
        network.update_generators(id=own, regulated_element_id="B4-L", target_v=kv)
    grid = assert_matches_powsybl(xiidm(network))
    assert solve_power_flow(grid).vm_pu[grid.bus_positions()["B4"]] == pytest.approx(1.02)
    assert any("remote target: B2-G, B3-G" in note for note in grid.notes)


def test_batteries_plants_and_a_compensator_at_fixed_power(xiidm):
    network = bundled(EUROSTAG)
    at = {"voltage_level_id": "VLLOAD", "bus_id": "NLOAD"}
    power = {"target_p": 20, "target_q": 5, "max_p": 40}
    network.create_batteries(id="cells", min_p=-30, **power, **at)
    network.create_generators(
        id="farm", energy_source="WIND", min_p=0, voltage_regulator_on=False, **power, **at
    )
    mode = {"regulation_mode": "REACTIVE_POWER", "regulating": True, "target_q": 30}
    network.create_static_var_compensators(id="svc", b_min=-0.01, b_max=0.01, **mode, **at)
    assert_matches_powsybl(path := xiidm(network))
    (plant,), (store,) = read_grid_file(path).plants, read_grid_file(path).stores
    assert (plant.id, plant.technology, plant.p_mw) == ("farm", "wind", 20)
    assert (store.id, store.p_mw, store.charge_mw, store.discharge_mw) == ("cells", -20, 30, 40)


def test_busbars_give_their_ids_and_a_closed_coupler_joins_them(xiidm):
    positions = read_grid(xiidm(bundled(SUBSTATIONS))).bus_positions()
    assert positions["S1VL2_BBS1"] == positions["S1VL2_BBS2"] != positions["S1VL1_BBS"]


def test_a_branch_with_no_impedance_is_solved(xiidm):
    network = bundled(EUROSTAG)
    network.update_lines(id="NHV1_NHV2_1", r=0, x=0)
    grid = read_grid(xiidm(network))
    vm_pu, at = solve_power_flow(grid).vm_pu, grid.bus_positions()
    assert vm_pu[at["NHV1"]] == pytest.approx(vm_pu[at["NHV2"]], abs=1e-6)
    assert any("reactance" in note and "NHV1_NHV2_1" in note for note in grid.notes)


def test_load_that_is_cut_off_is_named(xiidm):
    network = bundled(EUROSTAG)
    network.update_2_windings_transformers(id="NHV2_NLOAD", connected1=False, connected2=False)
    grid = read_grid(xiidm(network))
    assert grid.buses.kind[grid.bus_positions()["NLOAD"]] == BusKind.ISOLATED
    assert any("600 MW" in note and "NLOAD" in note for note in grid.notes)


def test_controls_that_do_not_act_are_named(xiidm):
    notes = "\n".join(read_grid(xiidm(bundled(SUBSTATIONS))).notes)
    assert "do not regulate: TWT" in notes
    assert "scheduled power: HVDC1, HVDC2" in notes
    assert "slope" not in notes


def test_a_slope_and_a_regulating_battery_are_named(xiidm):
    network = bundled(SUBSTATIONS)
    network.create_internal_connections(voltage_level_id="S4VL1", node1=0, node2=90)
    power = {"min_p": -30, "max_p": 40, "target_p": 0, "target_q": 0}
    network.create_batteries(id="cells", voltage_level_id="S4VL1", node=90, **power)
    if "slope" in network.get_static_var_compensators(all_attributes=True):
        network.update_static_var_compensators(id="SVC", slope=0.02)
        network.update_batteries(
            id="cells", regulation_mode="VOLTAGE", local_target_v=400.0, regulating=True
        )
    else:
        network.create_extensions("voltagePerReactivePowerControl", id="SVC", slope=0.02)
        network.create_extensions(
            "voltageRegulation", id="cells", voltage_regulator_on=True, target_v=400.0
        )
    notes = "\n".join(read_grid(xiidm(network)).notes)
    assert "without the file's slope: SVC" in notes
    assert "Batteries do not regulate: cells" in notes


def test_a_dc_grid_is_refused_by_name(xiidm):
    with pytest.raises(InputError, match="dn3p: a DC grid cannot be modelled"):
        read_grid(xiidm(bundled("ac_dc_monopolar_network")))


@pytest.mark.parametrize(
    ("missing", "words"),
    [
        ("p0", "NLOAD: has no value for load_mw"),
        ("(targetV|localTargetV)", "GEN: holds a voltage, and has no target"),
        ("tapPosition", "incomplete 2 windings transformers"),
    ],
)
def test_a_network_without_its_operating_state_is_refused(xiidm, missing, words):
    path = xiidm(bundled(EUROSTAG))
    text = path.read_text().replace("STEADY_STATE_HYPOTHESIS", "EQUIPMENT")
    text = text.replace("schema/iidm/1_", "schema/iidm/equipment/1_")
    path.write_text(re.sub(f' {missing}="[^"]*"', "", text))
    with pytest.raises(InputError, match=words):
        read_grid(path)


@pytest.fixture
def profiles(tmp_path):
    """A folder with the files of a CGMES model."""
    with zipfile.ZipFile(exported(bundled("ieee9"), tmp_path / "whole.zip")) as archive:
        archive.extractall(tmp_path / "model")
    return tmp_path / "model"


def test_cgmes_opens_as_a_folder_and_as_zip_files_in_one(profiles, tmp_path):
    with zipfile.ZipFile(tmp_path / "nested.zip", "w") as outer:
        for path in profiles.iterdir():
            with zipfile.ZipFile(tmp_path / "inner.zip", "w") as inner:
                inner.write(path, path.name)
            outer.write(tmp_path / "inner.zip", f"day/{path.stem}.zip")
    for source in (profiles, tmp_path / "nested.zip"):
        assert np.sort(read_grid(source).buses.load_mw)[-3:].tolist() == [90, 100, 125]


def test_cgmes_without_its_operating_state_is_refused(profiles):
    with pytest.raises(InputError, match="without the SSH profile"):
        read_grid(next(profiles.glob("*_EQ.xml")))


def test_cgmes_equipment_that_powsybl_skips_is_named(profiles):
    path = next(profiles.glob("*_EQ.xml"))
    extra = '<cim:PowerElectronicsConnection rdf:ID="_solar"/></rdf:RDF>'
    path.write_text(path.read_text().replace("</rdf:RDF>", extra))
    assert (
        "leaves out this equipment: PowerElectronicsConnection solar."
        in read_grid(profiles).notes[0]
    )


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("a.zip", "PK", "not a readable zip file"),
        ("a.xml", "<html/>", "holds no CGMES model"),
        ("a.xiidm", "<iidm:network", "cannot be read as XIIDM"),
        ("a.xiidm", '<!DOCTYPE a SYSTEM "other.dtd"><network/>', "outside document"),
        ("a.uct", "##C\n##N\n##ZDE\nnonsense\n", "cannot be read as UCTE-DEF"),
        ("a.sav", "", "RAW version 33 or 35"),
    ],
)
def test_a_file_that_is_no_grid_is_refused(tmp_path, name, content, words):
    (tmp_path / name).write_text(content)
    with pytest.raises(InputError, match=words):
        read_grid(tmp_path / name)
