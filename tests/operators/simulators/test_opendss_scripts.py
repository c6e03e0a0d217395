"""A .dss file as a script: the files that it reads, and what it may not write, start or load."""

import random
import shutil

import pytest
from pytest import approx

from gridpact import InputError
from gridpact.federates.adapter_check import check_adapters
from gridpact.operators.simulators.opendss.circuit import Circuit
from gridpact.operators.simulators.opendss.survey import survey_circuit
from gridpact.scenarios.load import load_federation, resolve_inputs
from gridpact.scenarios.opendss.syntax import COMMANDS, parameters
from gridpact.scenarios.starter.around import write_around

opendssdirect = pytest.importorskip("opendssdirect")

START = """\
New Circuit.town basekv=11 bus1=grid MVAsc3=2000 MVAsc1=2000
New Line.main bus1=grid bus2=town r1=0.4 x1=0.6 r0=1 x0=1.8 length=1
Set VoltageBases=[11]
CalcVoltageBases
"""
HOMES = "New Load.homes bus1=town kv=11 kw=500 kvar=100\n"
SHAPED = "New Load.homes bus1=town kv=11 kw=1 daily=day"


@pytest.fixture
def write(tmp_path):
    def make(name, text):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return make


def load_kw(master):
    return sum(load.mva.real for load in Circuit(master, False).take_loads()) * 1000


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def test_the_commands_are_opendss_s_in_its_order():
    executive = opendssdirect.Executive
    assert [executive.Command(k + 1).lower() for k in range(len(COMMANDS))] == COMMANDS


def test_random_lines_split_as_opendss_s_parser_splits_them():
    chance, parser = random.Random(1), opendssdirect.Parser
    values = ["a", "B.1", "c/d", "x\\y", '"e f"', "'g!'", "(1 2 +)", "[h, i=j]", "{k//}", 'l"m']
    for _ in range(500):
        words = [
            chance.choice(["", "", "kw=", "KV = ", "%r =\t"])
            + chance.choice(values)
            + chance.choice([" ", " ", ",", " , ", "\t", ",,", " ! ", "!", "//", " // "])
            for _ in range(4)
        ]
        parser.CmdString(line := "".join(words))
        expected = []
        while (pair := (parser.NextParam().lower(), parser.StrValue()))[1]:
            expected.append(pair)
        assert [(each.name, each.value) for each in parameters(line)] == expected, line


@pytest.mark.parametrize(
    ("line", "files"),
    [
        ("Redirect HOMES.DSS", {"model/Homes.dss": HOMES}),
        ("red homes", {"model/homes.dss": HOMES}),
        ('Redirect "New Estate\\all homes.txt"', {"model/new estate/All Homes.txt": HOMES}),
        ("Redirect ..\\..\\common\\a.dss", {"../common/a.dss": "c b", "../common/b": HOMES}),
        ("Compile (sub\\a.dss)\nRedirect b", {"model/sub/a.dss": "", "model/sub/b": HOMES}),
        ("Redirect sub/a.dss\nRedirect b", {"model/sub/a.dss": "", "model/b": HOMES}),
        ("CD sub\nRedirect b", {"model/sub/b": HOMES}),
        ("Set DataPath=C:\\Work\\Model\\sub\nRedirect b", {"model/sub/b": HOMES}),
        ("Redirect D:\\Work\\common\\a.dss", {"common/a.dss": "redirect b", "common/b": HOMES}),
        ("Redirect {top}/far/a.dss", {"../far/a.dss": "redirect ../b", "../b": HOMES}),
        ("var @part=homes @kw=(250 2 *)\nRedirect @part.dss\nkw=@kw", {"model/homes.dss": HOMES}),
        ("/* Redirect gone\n*/\nRedirect a\nBusCoords gone.csv", {"model/a": HOMES}),
        (
            f"New LoadShape.day npts=2 useactual=y mult=(file=Data\\DAY.csv col=2)\n{SHAPED}",
            {"model/data/day.csv": "1,200\n2,500\n"},
        ),
        (
            f"New LoadShape.day npts=2 useactual=y csv='my day.CSV'\n{SHAPED}",
            {"model/My Day.csv": "200\n500\n"},
        ),
    ],
)
def test_what_a_script_reads_is_found_and_stored_with_a_run(write, tmp_path, line, files):
    for name, text in files.items():
        write(f"user/study/{name}", text)
    master = write("user/study/model/town.dss", START + line.format(top=tmp_path / "user"))
    write("user/study/tso.toml", 'grid = "matpower:case9"')
    write("user/study/dso.toml", 'grid = "model/town.dss"')
    entry = '{ name = "dso", bus = 5, class = "gridpact:OpenDssDso", file = "dso.toml" }'
    scenario = write("user/study/scenario.toml", f"horizon.periods = 1\ndsos = [{entry}]")
    assert load_kw(master) == approx(500)

    stored = resolve_inputs(scenario, [], tmp_path / "inputs")
    shutil.rmtree(tmp_path / "user")
    assert check_adapters(load_federation(stored)) == ["dso"]
    (copy,) = stored.parent.rglob("town.dss")
    assert load_kw(copy) == approx(500)
    again = resolve_inputs(stored, [], tmp_path / "again").parent
    assert sorted(filter(None, contents(again).values())) == sorted(
        filter(None, contents(stored.parent).values())
    )


@pytest.mark.parametrize(
    "keys", ['file = "../town.dss"', 'options.grid = "../town.dss"', 'file = "../dso.toml"']
)
def test_a_circuit_outside_the_scenario_s_folder_is_stored_too(write, tmp_path, keys):
    write("user/town.dss", START + "Redirect homes.dss")
    write("user/homes.dss", HOMES)
    write("user/dso.toml", 'grid = "town.dss"')
    write("user/study/tso.toml", 'grid = "matpower:case9"')
    entry = f'{{ name = "dso", bus = 5, class = "gridpact:OpenDssDso", {keys} }}'
    scenario = write("user/study/scenario.toml", f"horizon.periods = 1\ndsos = [{entry}]")
    stored = resolve_inputs(scenario, [], tmp_path / "inputs")
    shutil.rmtree(tmp_path / "user")
    assert check_adapters(load_federation(stored)) == ["dso"]


def test_a_script_writes_no_file(write, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("tempfile.tempdir", str(write("scratch/kept", "").parent))
    # So that what lands in OpenDSS's own folder shows too.
    monkeypatch.setattr("tempfile.TemporaryDirectory.cleanup", lambda self: None)
    write("v.csv", "Kept.")
    write("inner.dss", f'var @to="{tmp_path}/v.csv"\nex Currents @to')
    lines = f"""
        Set DataPath="{tmp_path}" dem=yes DIVerbose=yes tracec=yes rec=yes log=yes querylog=yes
        New EnergyMeter.m Line.main 1
        New Monitor.m Line.main 1
        New LoadShape.day npts=2 mult=[1 2] act=dblsave
        ~ action=sngsave
        New Generator.g bus1=town kv=11 kw=1 debug=yes
        Solve
        Solve mode=daily number=2 overloadreport=yes
        Solve mode=harmonics
        EnergyMeter.m.action=zonedump action=save
        Export Voltages v.csv
        Compile inner.dss
        sa Circuit Dir="{tmp_path}/saved"
        sh Voltages
        Plot Profile
        Dump
        ? Load.homes.kw
        Estimate
        Distribute kw=10 file="{tmp_path}/v.csv"
        AlignFile v.csv
        CvrtLoadshapes
        Rephase StartLine=Line.main ScriptFileName="{tmp_path}/v.csv"
    """
    master = write("town.dss", START + HOMES + lines)
    before = {path: data for path, data in contents(tmp_path).items() if data}
    assert Circuit(master, False).take_loads()
    assert {path: data for path, data in contents(tmp_path).items() if data} == before


@pytest.mark.parametrize(
    "line",
    [
        "New Generator.g bus1=town UserModel=own.dll",
        "New Generator.g bus1=town\n~ SHAFTM = 'own.dll'",
        "New Generator.g bus1=town D=1 own.dll",
        "New Storage.s bus1=town\nStorage.s.dynad=own.dll",
        "New PVSystem.p bus1=town\nvar @x=own.dll\nBatchEdit PVSystem..* u=@x",
        "New Capacitor.c bus1=town\nNew CapControl.c Line.main 1 c\nuserm=own.dll",
    ],
)
def test_a_library_needs_the_key(write, line):
    write("inner.dss", line)
    master = write("town.dss", START + "Redirect inner.dss")
    with pytest.raises(InputError, match=r"inner\.dss, line \d: .*own\.dll.*allow_libraries"):
        Circuit(master, False)
    # With it, OpenDSS looks for the library, which is not there.
    with pytest.raises(InputError, match=r"OpenDSS cannot run this.*own\.dll"):
        Circuit(master, True)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("dos echo", "DOScmd would start a program"),
        ("Redirect town.dss", "again and again"),
        ("Redirekt a", "Write 'redirect'"),
        ("New LoadShape.day mult=(file=gone.csv)", "no file 'gone.csv'"),
        ("New Load.a kilowatts=1", "no load property 'kilowatts'"),
    ],
)
def test_a_bad_line_is_named(write, line, words):
    with pytest.raises(InputError, match=f"town.dss, line 5: .*{words}"):
        Circuit(write("town.dss", START + line), False)


def test_a_line_that_is_defined_twice_keeps_its_rating(write, caplog):
    text = START + "Line.main.normamps=90\nNew Line.main length=2"
    dss = Circuit(write("town.dss", text), False).dss
    dss.Lines.Name("main")
    assert (dss.Lines.NormAmps(), dss.Lines.Length()) == (90, 2) and "line 6" in caplog.text


def test_init_takes_over_what_it_can_and_tells_of_an_overload(write, tmp_path):
    """The 500 kW and 100 kvar of the homes are 26.8 A at 11 kV."""
    write("user/common/homes.dss", HOMES)
    lines = """
        Redirect ..\\common\\Homes.dss
        Line.main.normamps=20
        New PVSystem.roof bus1=town kv=11 pmpp=100 kva=100
        New Generator.diesel bus1=town kv=11 kw=0.001 usefuel=yes
    """
    master, folder = write("user/model/town.dss", START + lines), tmp_path / "study"
    notices = write_around(folder, None, ["x.dss"], [], {"x.dss": survey_circuit(master)})
    shutil.rmtree(tmp_path / "user")
    assert check_adapters(load_federation(folder)) == ["dso1"]
    assert '"pvsystem.roof", profile = "solar"' in (folder / "dso1.toml").read_text()
    assert "generator.diesel (UseFuel=Yes)" in notices[0] and "line.main reaches 134%" in notices[1]
