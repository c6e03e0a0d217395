"""Records that pypowsybl passes over. Expected values are the file's own."""

import pytest

from gridpact.grids.powerflow import solve_power_flow
from gridpact.grids.sources import read_grid
from gridpact.schemas.errors import InputError

RAW = """\
@!IC,SBASE,REV
0, 100.0, 35, 0, 0, 50.0 / a comment
A title

0 / system
10,'North, A/B', 220.0,3,1,1,1,1.02,0.0,1.05,0.95
20,'South', 220.0,1,1,1,1,1.0,0.0
30,'Yard', 220.0,1,1,1,1,1.0,0.0
0 / bus
20,'1',1,1,1,50,10,0,0,0,0,1,1
0 / load
0 / fixed shunt
10,'1',50,0,90,-90,1.02,0,0,100,0,1,0,0,1,1,100,200,10,0,1,1
0 / generator
10,20,'A',0.01,0.1,0.0,'',120,130,140,0,0,0,0,0,0,0,0,0,0,0,0,0,1,1,0,1,1
0 / branch
20,30,'@1',0.0001,80,0,0,0,0,0,0,0,0,0,0,0,1,1,1,2,'coupler'
0 / switching device
0 / transformer
0 / area
0 / DC line
0 / VSC line
0 / correction
0 / multi-terminal
0 / multi-section
0 / zone
0 / transfer
0 / owner
0 / FACTS
0 / switched shunt
0 / GNE
0 / induction
Q
"""


@pytest.fixture
def read(tmp_path):
    def read(text=RAW, **more):
        for section, record in more.items():
            end = f"0 / {section.replace('_', '-')}\n"
            text = text.replace(end, f"{record}\n{end}")
        (tmp_path / "case.raw").write_text(text)
        return read_grid(tmp_path / "case.raw")

    return read


def test_numbers_names_ratings_and_voltage_limits_are_the_owners(read):
    grid = read()
    assert grid.buses.labels == ["bus 10 (North, A/B)", "bus 20 (South)", "bus 30 (Yard)"]
    assert grid.buses.vm_min_pu.tolist() == [0.95, 0.9, 0.9]
    assert grid.buses.vm_max_pu.tolist() == [1.05, 1.1, 1.1]
    assert grid.branches.id == ("L-10-20-A", "L-20-30-@1")
    assert grid.branches.rating_mva == pytest.approx([120, 80])


def test_a_switching_device_carries_the_load_behind_it(read):
    flow = solve_power_flow(read(load="30,'1',1,1,1,7,0,0,0,0,0,1,1"))
    assert flow.from_mva[1].real == pytest.approx(7)


def test_a_load_keeps_its_admittance_and_its_own_generation(read):
    buses = read(load="30,'1',1,1,1,10,1,20,2,40,-4,1,1,0,7,0.5,1").buses
    assert (buses.load_mw[2], buses.load_mvar[2]) == pytest.approx((23, 2.5))
    # A negative YQ is inductive.
    assert (buses.shunt_mw[2], buses.shunt_mvar[2]) == pytest.approx((40, -4))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"FACTS": "'F1',20,30,1,10,0"}, "line 29: a FACTS device in series"),
        ({"induction": "20,'1',1"}, "an induction machine"),
        ({"multi_terminal": "'MT',3,4,3,1,20"}, "a multi-terminal DC line"),
        ({"load": "99,'1',1,1,1,7,0"}, "line 11: there is no bus 99"),
        ({"load": "20,'2',1,1,1,much,0"}, "line 11: 'much' is no number"),
        ({"text": RAW.replace("'South', 220.0,1", "'South', 220.0,4")}, "bus 20 is isolated"),
        ({"text": RAW.replace(" 35,", " 34,")}, "version is '34'"),
        ({"text": RAW[: RAW.index("0 / branch")]}, "ends within its branch data"),
        ({"text": ""}, "version is 'none'"),
    ],
)
def test_what_cannot_be_read_is_refused_with_its_line(read, change, words):
    with pytest.raises(InputError, match=words):
        read(**change)


def test_what_is_not_used_is_named(read):
    text = RAW.replace("100,0,1,0,0,1,1", "100,0,1,0,0.12,1,1")
    notes = " ".join(read(text, correction="1,0.9,1.1,0,1.1,0.9,0,0,0,0").notes)
    assert "impedance correction tables" in notes
    assert "own record is not used, at bus 10" in notes
