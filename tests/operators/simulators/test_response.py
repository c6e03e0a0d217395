"""A simulated DSO's room and voltage band, by hand and in the tools themselves."""

import csv

import pytest
from pytest import approx
from support.simulators import simulated, wind

import gridpact
from gridpact import Control, InputError, Limit, Reading, Setpoint


def planned(low, high, p_mw=0.0):
    return Setpoint(p_mw=[p_mw], q_mvar=[0.0], v_pu=[1.0], v_min_pu=[low], v_max_pu=[high])


def ends(flows):
    return flows.voltage_band.min_pu[0][0], flows.voltage_band.max_pu[0][0]


def dispatched(folder, control):
    with (folder / "dispatch.csv").open() as file:
        return float(next(csv.DictReader(file))[control])


def tap(winding, step=None):
    return Control("tap", 0.95, 1.05, neutral=1.0, price_eur=9, step=step, substation_tap=winding)


def transformer(sign, low=0.9, high=1.1):
    """Its load is an impedance, of 1 MW at 1 p.u."""

    def solve(state, tap):
        v_pu = state.voltage_pu / tap**sign
        return Reading(v_pu**2, 0.0, [Limit("the low side", v_pu, low=low, high=high)])

    return solve


@pytest.mark.parametrize(
    ("winding", "sign", "ratio"), [("interface", 1, 1.05 / 1.08), ("feeder", -1, 0.95 * 1.08)]
)
def test_a_tap_leaves_room_and_follows(context, tmp_path, winding, sign, ratio):
    dso = simulated(context(binding=False), [tap(winding)], transformer(sign))
    delivery = dso.dispatch(planned(0.99, 1.08))
    assert dispatched(tmp_path, "tap") == approx(ratio)
    assert ends(delivery) == approx((0.95 * 1.08 / 1.05, 1.08), abs=1e-4)
    assert delivery.voltage_band.mw_per_pu is None


@pytest.mark.parametrize(
    ("limits", "band"),
    [
        ((0.99, 1.01), (0.95, 1.05)),
        # The low side is at its limit, so the tap keeps it within the step below.
        ((0.98, 1.0), (0.95, 1.05)),
        # Some voltages within its reach have no step that fits, so it does not follow at all.
        ((0.997, 1.003), (0.997, 1.003)),
    ],
)
def test_a_tap_in_steps_follows_if_the_limits_leave_room_for_one(context, limits, band):
    dso = simulated(context(binding=False), [tap("interface", 0.01)], transformer(1, *limits))
    assert ends(dso.dispatch(planned(0.999, 1.001))) == approx(band, abs=2e-4)


def test_a_tap_in_steps_leaves_room_in_whole_steps(context, tmp_path):
    dso = simulated(context(binding=False), [tap("interface", 0.01)], transformer(1))
    dso.dispatch(planned(0.99, 1.075))
    assert dispatched(tmp_path, "tap") == approx(0.97)


def test_with_no_tap_it_curtails_for_the_top_of_the_range_and_states_its_slope(context):
    def solve(state, wind):
        far_end = Limit("the far end", state.voltage_pu + 0.02 * wind, high=1.05)
        return Reading(state.voltage_pu**2 - wind, 0.0, [far_end])

    delivery = simulated(context(copies=10), [wind(4.0)], solve).dispatch(planned(0.99, 1.02, 10.0))
    alone = delivery.uncoordinated
    assert alone.p_mw[0] == approx([10 * (1.02**2 - 1.5)], abs=0.02)
    assert ends(alone)[1] == approx(1.02, abs=3e-4)
    assert alone.voltage_band.mw_per_pu[0] == approx([10 * (0.99 + 1.02)], rel=1e-3)
    assert alone.voltage_band.mvar_per_pu is None
    assert delivery.v_pu[0] == approx([1.0], abs=1e-4)


@pytest.mark.parametrize("control", [tap("hv"), Control("tap", -9, 9, substation_tap="feeder")])
def test_a_substation_tap_must_be_a_ratio_on_a_named_winding(context, control):
    with pytest.raises(InputError, match="cannot be a substation tap"):
        simulated(context(), [control], transformer(1))


@pytest.mark.parametrize("side", ["hv", "lv", None])
def test_pandapower_itself_finds_a_limit_at_the_end_of_the_band(context, tmp_path, side):
    pp = pytest.importorskip("pandapower")
    net = pp.create_empty_network()
    high, low = pp.create_bus(net, 110), pp.create_bus(net, 20, min_vm_pu=0.97, max_vm_pu=1.03)
    pp.create_ext_grid(net, high)
    pp.create_transformer(net, high, low, "25 MVA 110/20 kV")
    pp.create_load(net, low, 5.0, 1.0)
    net.trafo[["tap_side", "tap_min", "tap_max"]] = side or "hv", -2, 2
    pp.to_json(net, str(tmp_path / "net.json"))
    taps = [{"element": "trafo 0", "whole_steps": False}] if side else []
    dso = gridpact.PandapowerDso(context(grid="net.json", tap_changers=taps, binding=False))
    outermost = {"hv": 2, "lv": -2, None: 0}[side]
    band = ends(dso.dispatch(planned(0.9, 1.1)))
    for v_pu, position, limit in zip(band, (-outermost, outermost), (0.97, 1.03), strict=True):
        net.ext_grid["vm_pu"], net.trafo["tap_pos"] = v_pu, position
        pp.runpp(net, numba=False)
        assert net.res_bus.vm_pu[low] == approx(limit, abs=2e-4)


def test_opendss_follows_with_the_transformer_at_its_source_alone(context, tmp_path):
    pytest.importorskip("opendssdirect")
    (tmp_path / "two.dss").write_text("""
        new circuit.two basekv=110 bus1=grid r1=1e-4 x1=1e-4 r0=1e-4 x0=1e-4
        new transformer.main buses=[grid mid] kvs=[110 20] kvas=[9000 9000] mintap=0.96 maxtap=1.04
        new transformer.local buses=[mid end] kvs=[20 0.4] kvas=[400 400] mintap=0.99 maxtap=1.01
        new load.house bus1=end kv=0.4 kw=1
        set voltagebases=[110 20 0.4]
        calcvoltagebases
    """)
    taps = [{"element": name, "whole_steps": False} for name in ("main", "local")]
    dso = gridpact.OpenDssDso(context(grid="two.dss", tap_changers=taps, binding=False))
    assert ends(dso.dispatch(planned(0.99, 1.01))) == approx((1 / 1.04, 1 / 0.96), abs=1e-4)
