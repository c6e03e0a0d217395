import math
from dataclasses import fields, replace

import numpy as np
import pytest
from scipy.io import savemat

from gridpact.grids import gridfile
from gridpact.grids.ac.report import flow_document
from gridpact.grids.grid import PiecewiseCost, PolynomialCost
from gridpact.grids.matpower import matfile
from gridpact.grids.matpower.matlab.interpreter import evaluate
from gridpact.grids.matpower.writer import matpower_text
from gridpact.grids.powerflow import solve_power_flow
from gridpact.grids.sources import read_grid
from gridpact.schemas.errors import InputError

CASE = """function net = odd
net.version = '2';
net.baseMVA = 100;
net.bus = [
 30 3 0  0  0 0 1 1 0 0   1 1.1 0.9;
 7  1 50 10 1 5 1 1 0 110 1 1.1 0.9;
 12 4 9  0  0 0 1 1 0 110 1 1.1 0.9;
];
net.gen = [
 30 0  0 Inf -Inf 1.02 100 1 200 0;
 7  -5 0 0   -1   1    100 1 0   -5;
 12 0  0 10  -10  1    100 1 10  0;
];
net.branch = [
 30 7  0.01 0.1  0.02 0  0 0 0    5 1 0    0;
 7  30 0.01 -0.3 0    80 0 0 0.98 0 1 -360 30;
 7  12 0.01 0.1  0    0  0 0 0    0 1 0    20;
];
net.gencost = [
 2 0 0 3 0.1 20 5 0;
 1 0 0 2 -5 -500 0 0;
 2 0 0 2 30 0 0 0;
 2 0 0 2 1 0 0 0;
 2 0 0 1 0 0 0 0;
 2 0 0 1 0 0 0 0;
];
net.bus_name = {'Nord'; 'Süd''s'; 'Ost'};
"""


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "case.m").write_text(text, encoding="utf-8")
        return read_grid("case.m", base=tmp_path)

    return read


def assert_same(one, other):
    assert one.base_mva == other.base_mva
    for table in ("buses", "branches", "generators"):
        left, right = getattr(one, table), getattr(other, table)
        for field in fields(left):
            np.testing.assert_equal(getattr(left, field.name), getattr(right, field.name))


def test_columns_keep_their_matpower_meaning(read):
    grid = read(CASE)
    branches, generators = grid.branches, grid.generators
    assert grid.buses.id.tolist() == [30, 7, 12]
    assert grid.buses.name == ("Nord", "Süd's", "Ost")
    assert branches.from_bus.tolist() == [0, 1, 1]
    assert branches.rating_mva.tolist() == [math.inf, 80, math.inf]
    assert branches.ratio.tolist() == [1, 0.98, 1]
    assert branches.is_transformer.tolist() == [True, True, False]
    assert branches.angle_min_deg.tolist() == [-math.inf, -math.inf, 0]
    assert branches.angle_max_deg.tolist() == [math.inf, 30, 20]
    assert branches.in_service.tolist() == generators.in_service.tolist() == [True, True, False]
    assert (generators.p_min_mw[1], generators.p_max_mw[1]) == (-5, 0)
    assert generators.p_cost[:2] == (
        PolynomialCost((5, 20, 0.1)),
        PiecewiseCost(((-5, -500), (0, 0))),
    )
    assert generators.q_cost[0] == PolynomialCost((0, 1))
    assert grid.notes == ()


def test_closing_statements_convert_ohms_and_kilowatts():
    grid = read_grid("matpower:case33bw")
    assert grid.branches.r_pu[0] == pytest.approx(0.0922 / (12.66**2 / 10))
    assert grid.buses.load_mw.sum() == pytest.approx(3.715)


def test_version_1_returns_separate_matrices(read):
    body = CASE.split("\n", 2)[2].replace("net.", "").replace("bus_name", "unused")
    grid = read(
        "function [baseMVA, bus, gen, branch, areas, gencost] = old\nareas = [1 30];\n" + body
    )
    assert grid.generators.p_cost[0] == PolynomialCost((5, 20, 0.1))
    assert np.isinf(grid.branches.angle_max_deg).all()
    assert "not angle limits" in grid.notes[0]


@pytest.mark.parametrize(
    ("added", "words"),
    [
        ("net.dcline = [30 7 1 0 0; 30 7 0 10 9];", "1 DC line(s) in dcline have no flow"),
        ("net.reserves.req = 5;", "reserves is not used"),
        ("net.gencost(6, :) = [];", "5 rows for 3 generators"),
    ],
)
def test_what_is_not_used_is_told(read, added, words):
    (note,) = read(CASE + added).notes
    assert words in note


@pytest.mark.parametrize(
    ("added", "words"),
    [
        ("net.A = [1 0]; net.u = 1;", ["A: constraints"]),
        ("net.dcline = [30 7 0 5 5; 30 7 1 10 9];", ["dcline row 2: a DC line that carries"]),
        ("net.svc = [7 1 1];", ["svc: pandapower's FACTS"]),
        ("net.branch_g = [0 1];", ["branch_g: is not one real number per branch"]),
        ("net = toggle_dcline(net, 'on');", ["line 28", "toggle_dcline"]),
        ("net.bus(3, 1) = 7;", ["bus row 3: bus 7 is listed again"]),
        ("net.bus(2, 3) = NaN;", ["bus row 2: Pd is nan"]),
        ("net.bus(:, 13) = [];", ["bus: has 12 columns"]),
        ("net.baseMVA = 0;", ["baseMVA"]),
        ("net.gencost(1, 4) = 9;", ["gencost row 1: n is 9"]),
        (
            "net.gen(1, 1) = 8; net.branch(1, 3:4) = 0;",
            ["gen row 1: there is no bus 8", "branch row 1: r and x"],
        ),
    ],
)
def test_faults_name_their_place(read, added, words):
    with pytest.raises(InputError) as caught:
        read(CASE + added)
    assert all(word in str(caught.value) for word in ["case.m", *words])


def test_a_misspelt_library_name_gets_a_suggestion():
    with pytest.raises(InputError, match="nearest names are case60nordic"):
        read_grid("matpower:case60nordik")


def test_too_many_buses_are_refused(read, monkeypatch):
    monkeypatch.setattr(gridfile, "MAX_BUSES", 2)
    with pytest.raises(InputError, match="has 3 buses, and the limit is 2"):
        read(CASE)


@pytest.mark.parametrize("source", [None, "matpower:case300", "pglib:case24_ieee_rts"])
def test_a_written_case_reads_back_the_same(read, source):
    grid = read_grid(source) if source else read(CASE)
    assert_same(read(matpower_text(grid, "1 copy")), grid)


def test_a_name_cannot_become_code_in_a_written_case(read):
    grid = read(CASE)
    named = replace(grid, buses=replace(grid.buses, name=("'}; x = 1; {'", "a\nb", "")))
    text = matpower_text(named, "x", ["note\nmpc.extra = 1;"])
    assert read(text).buses.name == ("'}; x = 1; {'", "a b", "")
    assert "extra" not in evaluate(text)["mpc"]


@pytest.mark.parametrize("compressed", [False, True])
def test_a_mat_file_reads_like_the_m_file(read, tmp_path, compressed):
    savemat(tmp_path / "case.mat", evaluate(CASE), do_compression=compressed)
    assert_same(read_grid(tmp_path / "case.mat"), read(CASE))


@pytest.mark.parametrize("version", ["4", "5"])
def test_a_mat_file_may_hold_separate_matrices_and_whole_numbers(tmp_path, version):
    matrices = {name: evaluate(CASE)["net"][name] for name in ("bus", "gen", "branch", "gencost")}
    savemat(tmp_path / "old.mat", matrices | {"baseMVA": np.uint8(100)}, format=version)
    grid = read_grid(tmp_path / "old.mat")
    assert (grid.base_mva, grid.buses.load_mw.tolist()) == (100, [0, 50, 9])


def test_unreadable_mat_files_name_the_cause(tmp_path, monkeypatch):
    path = tmp_path / "case.mat"
    savemat(path, {"mpc": {"bus": np.zeros((500, 500))}}, do_compression=True)
    whole = path.read_bytes()
    monkeypatch.setattr(matfile, "MAX_FILE_BYTES", 1_000_000)
    for content, words in (
        (whole, "unpacks to more than 1 MB"),
        (whole[:200], "not a readable"),
        (b"MATLAB 7.3 MAT-file", "-v7"),
    ):
        path.write_bytes(content)
        with pytest.raises(InputError, match=words):
            read_grid(path)


def test_a_damaged_mat_file_is_read_or_refused(tmp_path):
    """A wrong type code, which this covers, ends the whole process in SciPy's reader."""
    path = tmp_path / "case.mat"
    savemat(path, evaluate(CASE))
    whole, refused = path.read_bytes(), 0
    for at in range(128, 480, 4):
        path.write_bytes(whole[:at] + b"\xee" + whole[at + 1 :])
        try:
            assert len(read_grid(path).buses) == 3
        except InputError:
            refused += 1
    assert refused > 20


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ("net.bus(2, 3) = 1e308;", r"bus row 2: Pd is 1e\+308"),
        ("net.baseMVA = 1e308;", "baseMVA: is not one positive number"),
        ("net.baseMVA = 1e-320;", "baseMVA: is not one positive number"),
        ("net.branch(2, 9) = 1e308;", "branch row 2: ratio is"),
        ("net.branch(2, 9) = 1e-320;", "branch row 2: the ratio is"),
    ],
)
def test_a_value_that_would_overflow_is_refused(read, change, words):
    with pytest.raises(InputError, match=words):
        read(CASE + change)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("change", ["net.gen(1, 5) = Inf;", "net.branch(1, 6) = 1e-320;"])
def test_limits_that_leave_no_range_do_not_stop_a_power_flow(read, change):
    grid = read(CASE + change)
    assert flow_document(grid, solve_power_flow(grid))["converged"]
