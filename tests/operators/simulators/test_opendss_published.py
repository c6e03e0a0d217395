"""What published feeders hold, on small circuits, against OpenDSS's reading of the same file."""

import math

import numpy as np
import pytest
from pytest import approx

from gridpact import InputError, LimitsError, OpenDssDso, Setpoint, State

opendssdirect = pytest.importorskip("opendssdirect")

TOWN = """\
New Circuit.town basekv=11 bus1=grid MVAsc3=2000 MVAsc1=2000
New Line.main bus1=grid bus2=town r1=0.4 x1=0.6 r0=1 x0=1.8 length=1
New Load.town bus1=town kv=11 kw=2000 kvar=600
{}
Set VoltageBases=[11]
CalcVoltageBases
"""
REGULATED = """\
New Circuit.far basekv=11 bus1=grid MVAsc3=2000 MVAsc1=2000
New Line.main bus1=grid bus2=mid r1=2 x1=3 r0=2 x0=3 length=1
New Transformer.reg buses=[mid town] kvs=[11 11] kvas=[9000 9000] xhl=0.1 %loadloss=0.01
New RegControl.reg transformer=reg winding=2 vreg=122 band=1 ptratio=52.92
New Load.town bus1=town kv=11 kw=3000 kvar=900 model=2
Set VoltageBases=[11]
CalcVoltageBases
"""
DELTA = """\
New Circuit.delta basekv=33 bus1=grid MVAsc3=2000 MVAsc1=2000
New Transformer.sub buses=[grid station] conns=[delta delta] kvs=[33 4.8] kvas=[5000 5000] xhl=5
New Line.main bus1=station bus2=town r1=0.2 x1=0.3 r0=0.5 x0=0.9 length=1
New Load.town bus1=town conn=delta kv=4.8 kw=1500 kvar=400
New Capacitor.stray bus1=town.1 phases=1 kv=2.77 kvar=0.2
Set VoltageBases=[33 4.8]
CalcVoltageBases
"""
PLANT = [{"element": "plant"}]
PV = "New PVSystem.plant bus1=town kv=11 pmpp=1000 kva=1200 "
GENERATOR = "New Generator.plant bus1=town kv=11 kw=800 pf=1 "
STORE = "New Storage.store bus1=town kv=11 kwrated=500 kwhrated=4000 %stored=50 "
CURVE = "New XYCurve.curve npts=3 xarray=[0 0.5 100] yarray=[0.8 0.95 0.7]\n"


@pytest.fixture
def dso(context, tmp_path):
    def make(text, load=(1.0,), **options):
        (tmp_path / "feeder.dss").write_text(text)
        profiles = {"load": list(load)} | options.pop("profiles", {})
        keys = {"grid": "feeder.dss", "loads": {"profile": "load"}, "profiles": profiles}
        return OpenDssDso(context(len(load), **keys, **options))

    return make


def solved(text, *commands):
    dss = opendssdirect.NewContext()
    for line in (*text.splitlines(), *commands, "Solve tolerance=1e-9 maxiter=99 maxcontrol=99"):
        dss.Text.Command(line)
    return dss


def imported(text, *commands):
    return -complex(*solved(text, *commands).Circuit.TotalPower()) / 1000


def base_flow(dso):
    offered = dso.offer_p(None).range
    return np.array(offered.p_base_mw) + 1j * np.array(offered.q_base_mvar)


@pytest.mark.parametrize(
    "text",
    [
        REGULATED,
        REGULATED + "Solve",
        REGULATED + "Solve\nSet ControlMode=Off",
        REGULATED + "Transformer.reg.wdg=2 tap=1.033\nRegControl.reg.maxtapchange=0",
        TOWN.format(
            "New Capacitor.bank bus1=town kv=11 kvar=450 states=[0]\n"
            "New CapControl.bank capacitor=bank element=line.main type=kvar on=400 off=-300"
        ),
        TOWN.format(
            "New Capacitor.bank bus1=town kv=11 kvar=600 numsteps=3\n"
            "New CapControl.bank capacitor=bank element=line.main type=kvar on=150 off=-100"
        ),
    ],
    ids=["regulator", "solved", "off", "locked", "bank", "steps"],
)
def test_controllers_act_in_each_period_as_from_the_file(dso, text):
    load = (1.0, 0.3, 0.7, 1.0, 0.3)
    expected = [imported(text, f"Set LoadMult={share}") for share in load]
    assert base_flow(dso(text, load)) == approx(expected, abs=1e-6)


def test_a_regulator_stays_at_the_positions_that_a_state_gives(dso):
    feeder = dso(REGULATED)
    first = feeder.power_flow(State(0, 0, 1.0, {}))
    acting, held = (feeder.power_flow(State(0, 0, 1.03, {}, at)) for at in (None, first.positions))
    assert held.p_mw == approx(first.p_mw * 1.03**2, rel=1e-7)
    assert acting.p_mw == approx(first.p_mw, rel=0.01)


def test_a_tap_that_the_scenario_takes_over_ignores_its_regulator(dso):
    feeder = dso(REGULATED, tap_changers=[{"element": "reg"}])
    assert base_flow(feeder) == approx([imported(REGULATED, "Set ControlMode=Off")], abs=1e-6)


def test_a_range_across_a_regulator_s_steps_ends_at_full_output(dso):
    plants = [{"bus": "town", "capacity_mw": 5.0, "power_factor": 1.0}]
    offered = dso(REGULATED, plants=plants, baseline="load").offer_p(None).range
    full = imported(REGULATED, "New Generator.g bus1=town kv=11 kw=5000 pf=1")
    assert offered.p_min_mw[0] <= full.real + 1e-4
    assert offered.p_max_mw == approx([imported(REGULATED).real], rel=0.015)


def test_an_inverter_control_settles_once_and_is_named(dso, caplog):
    text = TOWN.format(
        f"{PV}\nNew XYCurve.vv npts=2 xarray=[0.9 1.1] yarray=[0.5 0.5]\n"
        "New InvControl.vv mode=voltvar vvc_curve1=vv"
    )
    assert base_flow(dso(text)) == approx([imported(text)], abs=1e-4)
    assert imported(text).imag < 0.4 and "invcontrol.vv" in caplog.text


CODE = "New Linecode.c r1=0.1 x1=0.1 "
WIRE = "New Wiredata.w rac=0.1 gmrac=0.01 radius=0.012 runits=km gmrunits=m radunits=m "
POLE = "\nNew LineGeometry.g nconds=3 nphases=3 units=m wires=[w w w]" + "".join(
    f" cond={k} x={k} h=9" for k in (1, 2, 3)
)
TRANSFORMER = "Disable Line.main\nNew Transformer.main buses=[grid town] kvs=[11 11] xhl=0.1 "


@pytest.mark.parametrize(
    ("unrated", "rating"),
    [
        ("Edit Line.main {}", "normamps=400"),
        (CODE + "{}\nLine.main.linecode=c", "norm=400"),
        (WIRE + "{}" + POLE + "\nLine.main.geometry=g units=km", "normamps=400"),
        ("Line.main.length=2 {}\nNew Line.b like=main bus1=grid bus2=town length=1e3", "norma=400"),
        (TRANSFORMER + "{} %loadloss=0.01", "kvas=[1000 1000]"),
    ],
    ids=["line", "linecode", "wire", "like", "transformer"],
)
def test_only_a_stated_rating_is_a_limit_even_if_it_is_the_default(dso, unrated, rating):
    assert base_flow(dso(TOWN.format(unrated.format("")), (4.2,))).real > 8
    with pytest.raises(LimitsError, match=r"current in phase . at end . of \w+\.main"):
        base_flow(dso(TOWN.format(unrated.format(rating)), (4.2,)))


def test_a_delta_feeder_is_judged_between_its_phases(dso):
    dss = solved(DELTA)
    assert min(dss.Circuit.AllBusMagPu()) < 0.5
    dss.Circuit.SetActiveBus("town")
    lowest = np.abs(np.array(dss.Bus.VLL()).view(complex)).min() / 4800
    base_flow(dso(DELTA, voltage={"min_pu": lowest - 1e-4}))
    with pytest.raises(LimitsError, match="bus town, between phases"):
        base_flow(dso(DELTA, voltage={"min_pu": lowest + 1e-4}))


@pytest.mark.parametrize(("bus", "phases"), [("town", 3), ("town.3.1", 1)])
def test_a_new_plant_on_a_delta_bus_feeds_in_between_phases(dso, bus, phases):
    same = f"New Generator.g bus1={bus} phases={phases} conn=delta kv=4.8 kw=600 pf=1"
    feeder = dso(DELTA, plants=[{"bus": bus, "capacity_mw": 0.6}])
    assert base_flow(feeder) == approx([imported(DELTA, same)], abs=1e-6)


@pytest.mark.parametrize(
    "elements",
    [
        PV + "%Pmpp=60",
        PV + "kva=700",
        PV + "irradiance=0.5",
        PV + "irradiance=0.3 %cutin=30 %cutout=30",
        CURVE + PV + "effcurve=curve",
        CURVE + PV + "p-tcurve=curve temperature=60",
        PV + "vminpu=1.05",
        GENERATOR + "vmaxpu=0.95",
        GENERATOR + "\nSet GenMult=0.5",
        GENERATOR + "status=fixed\nSet GenMult=0.5",
        GENERATOR + "\nSet %growth=4 Year=10 LoadMult=0.8",
        GENERATOR + "\nLoad.town.status=exempt\nSet %growth=4 Year=10 LoadMult=0.8",
        GENERATOR + "\nLoad.town.status=fixed\nSet %growth=4 Year=10 LoadMult=0.8",
        GENERATOR
        + "\nNew GrowthShape.g npts=1 year=[1] mult=[1.1]\nLoad.town.growth=g\nSet Year=4",
    ],
)
def test_a_controlled_plant_gives_what_opendss_has_it_give_at_no_cost(dso, elements):
    text = TOWN.format(elements)
    feeder, flow = dso(text, plants=PLANT), imported(text)
    assert base_flow(feeder) == approx([flow], abs=1e-5)
    delivery = feeder.dispatch(Setpoint(p_mw=[flow.real], q_mvar=[flow.imag], v_pu=[1.0]))
    assert delivery.dispatch_cost_eur == approx([0], abs=0.01)


def test_a_profile_is_the_sun_on_the_panels_before_the_inverter_clips_it(dso):
    """The inverter cuts out below 160 kW, and in again at 400 kW."""
    sun = {"sun": [0.3, 0.1, 0.3, 0.5, 0.9]}
    plants = [{"element": "plant", "profile": "sun"}]
    feeder = dso(TOWN.format(PV + "kva=800 %cutin=50"), (1,) * 5, plants=plants, profiles=sun)
    assert feeder.controls()[0].high[0] == approx([0.3, 0, 0, 0.5, 0.8])


@pytest.mark.parametrize(
    ("elements", "mvar"),
    [
        (PV + "kvarMax=100 kvarMaxAbs=200", (-0.2, 0.1)),
        (GENERATOR + "maxkvar=100 minkvar=-50", (-0.05, 0.1)),
        (GENERATOR, np.array([-0.8, 0.8]) * math.tan(math.acos(0.9))),
    ],
)
def test_a_plant_s_reactive_limits_bound_its_control(dso, elements, mvar):
    control = dso(TOWN.format(elements), plants=PLANT).controls()[1]
    assert np.ravel([control.low, control.high]) == approx(mvar)


def test_a_generator_s_stated_kva_is_its_rating(dso):
    feeder = dso(TOWN.format(GENERATOR + "kva=850"), plants=PLANT)
    state = State(0, 0, 1.0, {"generator.plant p_mw": 0.8, "generator.plant q_mvar": 0.0})
    assert feeder.power_flow(state).limits[-1].high == (0.85,)


@pytest.mark.parametrize(
    ("words", "discharge_mw", "charge_mw"),
    [
        ("kva=200", 0.2, 0.2),
        ("%kWrated=50", 0.25, 0.25),
        ("%discharge=40 %charge=20", 0.2, 0.1),
        ("kw=100", 0.5, 0.5),
    ],
)
def test_a_store_keeps_the_least_of_its_bounds(dso, words, discharge_mw, charge_mw):
    feeder = dso(TOWN.format(f"{STORE} %idlingkw=0 {words}"), stores=[{"element": "store"}])
    (control,) = feeder.controls()
    assert (-control.low, control.high) == approx((discharge_mw, charge_mw))


def test_a_store_draws_its_idling_losses(dso):
    text = TOWN.format(STORE + "%idlingkw=4")
    feeder = dso(text, stores=[{"element": "store"}])
    assert base_flow(feeder) == approx([imported(text)], abs=1e-5)


@pytest.mark.parametrize(
    ("text", "keys", "words"),
    [
        (TOWN.format(PV + "%PminNoVars=10"), {"plants": PLANT}, "%PMinNoVars=10"),
        (TOWN.format(PV + "%PminkvarMax=20"), {"plants": PLANT}, "%PMinkvarMax=20"),
        (TOWN.format(PV + "model=2"), {"plants": PLANT}, "Model=2"),
        (TOWN.format(PV + "\nNew ExpControl.e"), {"plants": PLANT}, "expcontrol.e"),
        (TOWN.format(GENERATOR + "usefuel=yes"), {"plants": PLANT}, "UseFuel=Yes"),
        (TOWN.format(GENERATOR + "dispvalue=2"), {"plants": PLANT}, "DispValue=2"),
        (TOWN.format(CURVE + STORE + "effcurve=curve"), {"stores": [{"element": "*"}]}, "EffCurve"),
        (TOWN.format("Set LoadModel=Admittance"), {}, "LoadModel"),
        (DELTA, {"plants": [{"bus": "town.1", "capacity_mw": 1.0}]}, "no neutral"),
    ],
)
def test_what_cannot_be_honoured_is_refused_by_name(dso, text, keys, words):
    with pytest.raises(InputError, match=words):
        dso(text, **keys)


def test_a_delta_that_is_grounded_at_one_winding_s_middle_is_judged_between_phases(dso):
    """Its third phase is at 1.5 p.u. to ground."""
    halves = (
        "New Reactor.a bus1=town.1 phases=1 r=0 x=900\nNew Reactor.b bus1=town.2 phases=1 r=0 x=900"
    )
    text = DELTA + halves
    assert max(solved(text).Circuit.AllBusMagPu()) > 1.4
    assert base_flow(dso(text)) == approx([imported(text)], abs=1e-6)


@pytest.mark.parametrize(
    "words",
    ["kva=900 pf=-0.9", "xfkva=900 allocationfactor=0.7", "kwh=90000 pf=0.9", "kw=0 kvar=300"],
)
def test_a_load_follows_its_profile_however_its_power_is_given(dso, words):
    text = TOWN.format(f"New Load.more bus1=town kv=11 {words}")
    assert base_flow(dso(text, (0.5,))) == approx([imported(text, "Set LoadMult=0.5")], abs=1e-6)


def test_check_tells_what_a_run_would_meet(context, tmp_path, caplog):
    (tmp_path / "tight.dss").write_text(TOWN.format("Line.main.normamps=50"))
    OpenDssDso.check(context(grid="tight.dss"))
    assert "line.main is 110.7" in caplog.text
    # The bank overshoots, so its control never comes to rest.
    bank = "New Capacitor.c bus1=town kv=11 kvar=1200\nNew CapControl.c Line.main 1 c kvar"
    (tmp_path / "hunts.dss").write_text(TOWN.format(f"{bank} on=400 off=-300"))
    with pytest.raises(InputError, match=r"period 1.*Max Control Iterations"):
        OpenDssDso.check(context(grid="hunts.dss"))
