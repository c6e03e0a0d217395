"""Lines, impedances, switches with an impedance, and transformers, as pi models."""

import cmath
import math
from dataclasses import dataclass, replace

from ..records import Branch
from .builder import Builder
from .tables import Element, ElementError, Net

_SIDES = ("hv", "mv", "lv")
_TAP_TYPES = ("", "Ratio", "Symmetrical", "Ideal", "Tabular")


def add_line(builder: Builder, row: Element) -> None:
    start, end = builder.terminal(row, "from_bus"), builder.terminal(row, "to_bus")
    kv, circuits, km = (
        builder.buses[start].base_kv,
        row.positive("parallel", 1),
        row.number("length_km"),
    )
    base_ohm = kv**2 / builder.base_mva
    series, shunt = km / circuits / base_ohm, km * circuits * base_ohm
    omega = 2 * math.pi * builder.frequency_hz
    thermal_mva = math.sqrt(3) * kv * row.number("max_i_ka", math.inf) * circuits
    builder.add_branch(
        Branch(
            *(row.id, row.name, start, end, row.in_service),
            r_pu=row.number("r_ohm_per_km") * series,
            x_pu=row.number("x_ohm_per_km") * series,
            g_pu=row.number("g_us_per_km", 0.0) * 1e-6 * shunt,
            b_pu=row.number("c_nf_per_km") * 1e-9 * omega * shunt,
            rating_mva=_rating(row, thermal_mva),
        )
    )


def add_impedance(builder: Builder, row: Element) -> None:
    scale = builder.base_mva / row.positive("sn_mva")
    forward = [row.number("rft_pu"), row.number("xft_pu")]
    forward += [row.number("gf_pu", 0.0), row.number("bf_pu", 0.0)]
    for column, value in zip(("rtf_pu", "xtf_pu", "gt_pu", "bt_pu"), forward, strict=True):
        if row.in_service and not math.isclose(row.number(column, value), value, abs_tol=1e-12):
            problem = f"differs by direction ({column}), which cannot be modelled"
            raise ElementError(
                problem, "Make it symmetric, with a shunt for any difference in g or b"
            )
    r, x, g, b = forward
    ends = builder.position(row, "from_bus"), builder.position(row, "to_bus")
    values = (r * scale, x * scale, 2 * g / scale, 2 * b / scale)
    builder.add_branch(Branch(row.id, row.name, *ends, row.in_service, *values))


def add_switch(builder: Builder, row: Element) -> None:
    """A bus-bus switch is a branch only if it has an impedance."""
    if row.text("et") == "b" and row.number("z_ohm", 0.0) > 0:
        start, end = builder.position(row), builder.position(row, "element")
        size = row.number("z_ohm") * builder.base_mva / builder.buses[start].base_kv ** 2
        angle = math.atan2(1, builder.net.settings.number("switch_rx_ratio", 2.0))
        z = cmath.rect(size, angle)
        closed = row.flag("closed", default=True)
        builder.add_branch(Branch(row.id, row.name, start, end, closed, z.real, z.imag))


def _rating(row: Element, thermal_mva: float) -> float:
    rating = thermal_mva * row.number("df", 1.0) * row.number("max_loading_percent", 100.0) / 100
    return rating if rating > 0 else math.inf


@dataclass(frozen=True)
class _Winding:
    """A two-winding transformer. `z` and `y` are its series and magnetising values on `mva`.

    `hv_kv` and `lv_kv` are its rated voltages with the taps, whose angles are phase shifts.
    """

    id: str
    hv_bus: int
    lv_bus: int
    mva: float
    hv_kv: complex
    lv_kv: complex
    shift_deg: float
    z: complex
    y: complex

    def tapped(self, side: str, factor: complex) -> "_Winding":
        if side == "hv":
            return replace(self, hv_kv=self.hv_kv * factor)
        return replace(self, lv_kv=self.lv_kv * factor)


def add_transformer(builder: Builder, row: Element) -> None:
    for column in ("leakage_resistance_ratio_hv", "leakage_reactance_ratio_hv"):
        if row.number(column, 0.5) != 0.5 and row.in_service and _magnetising_mva(row, 1.0):
            raise ElementError(f"{column} is not 0.5, which cannot be modelled", "Set it to 0.5")
    row, mva = _at_tap_position(builder.net, row), row.positive("sn_mva")
    winding = _Winding(
        id=row.id,
        hv_bus=builder.terminal(row, "hv_bus"),
        lv_bus=builder.terminal(row, "lv_bus"),
        mva=mva * row.positive("parallel", 1),
        hv_kv=row.positive("vn_hv_kv"),
        lv_kv=row.positive("vn_lv_kv"),
        shift_deg=row.number("shift_degree", 0.0),
        z=_short_circuit(row, ""),
        y=_magnetising_mva(row, mva) / mva,
    )
    for tap in ("tap", "tap2"):
        if (side := row.text(f"{tap}_side")) in ("hv", "lv"):
            winding = winding.tapped(side, _tap_factor(builder.net, row, tap))
    _add_winding(builder, row, winding)


def add_three_winding_transformer(builder: Builder, row: Element) -> None:
    """Three windings that meet in a star point at the high voltage."""
    row = _at_tap_position(builder.net, row)
    ends = [builder.terminal(row, f"{side}_bus") for side in _SIDES]
    star = builder.auxiliary_bus(f"star point of {row.id}", like=ends[0])
    mva = [row.positive(f"sn_{side}_mva") for side in _SIDES]
    # vk_hv, vk_mv and vk_lv are between hv-mv, mv-lv and lv-hv, each on its smaller rating.
    between = [
        _short_circuit(row, f"_{side}") / min(mva[at], mva[(at + 1) % 3])
        for at, side in enumerate(_SIDES)
    ]
    loss_side = row.text("loss_side") or builder.net.settings.text("trafo3w_losses") or "hv"
    if loss_side not in _SIDES:
        raise ElementError(f"has its iron losses at {loss_side!r}", "Put them at hv, mv or lv")
    for at, side in enumerate(_SIDES):
        winding = _Winding(
            id=f"{row.id} {side}",
            hv_bus=ends[0] if side == "hv" else star,
            lv_bus=star if side == "hv" else ends[at],
            mva=mva[at],
            hv_kv=row.positive("vn_hv_kv"),
            lv_kv=row.positive(f"vn_{side}_kv"),
            shift_deg=0.0 if side == "hv" else row.number(f"shift_{side}_degree", 0.0),
            z=(between[at] + between[at - 1] - between[at - 2]) / 2 * mva[at],
            y=_magnetising_mva(row, mva[at]) / mva[at] if side == loss_side else 0,
        )
        if row.text("tap_side") == side:
            factor = _tap_factor(builder.net, row, "tap")
            outer, inner = ("hv", "lv") if side == "hv" else ("lv", "hv")
            at_star = row.flag("tap_at_star_point")
            winding = (
                winding.tapped(inner, 1 / factor) if at_star else winding.tapped(outer, factor)
            )
        _add_winding(builder, row, winding)


def _add_winding(builder: Builder, row: Element, winding: _Winding) -> None:
    hv_pu = winding.hv_kv / builder.buses[winding.hv_bus].base_kv
    lv_pu = winding.lv_kv / builder.buses[winding.lv_bus].base_kv
    to_grid_base = abs(lv_pu) ** 2 * builder.base_mva / winding.mva
    z, y = winding.z * to_grid_base, winding.y / to_grid_base
    if builder.net.settings.text("trafo_model") != "pi":
        # The exact pi form of a T with the magnetising branch in its middle.
        z, y = z * (1 + z * y / 4), y / (1 + z * y / 4)
    builder.add_branch(
        Branch(
            *(winding.id, row.name, winding.hv_bus, winding.lv_bus, row.in_service),
            *(z.real, z.imag, y.real, y.imag),
            ratio=abs(hv_pu / lv_pu),
            shift_deg=winding.shift_deg + math.degrees(cmath.phase(hv_pu / lv_pu)),
            rating_mva=_rating(row, winding.mva),
            is_transformer=True,
        )
    )


def _short_circuit(row: Element, side: str) -> complex:
    size, resistance = row.number(f"vk{side}_percent"), row.number(f"vkr{side}_percent")
    if abs(resistance) > abs(size):
        raise ElementError(f"vkr{side}_percent is above vk{side}_percent", "Check both")
    return complex(resistance, math.copysign(math.sqrt(size**2 - resistance**2), size)) / 100


def _magnetising_mva(row: Element, rated_mva: float) -> complex:
    iron_mw, size = (
        row.number("pfe_kw", 0.0) / 1000,
        row.number("i0_percent", 0.0) / 100 * rated_mva,
    )
    return complex(iron_mw, -math.sqrt(max(size**2 - iron_mw**2, 0)))


def _at_tap_position(net: Net, row: Element) -> Element:
    """The row with what its characteristic table gives for the present tap."""
    if row.flag("tap_dependent_impedance"):
        remedy = "Convert it to a tap_dependency_table, with pandapower 3"
        raise ElementError("has a spline for its impedance, which cannot be read", remedy)
    if not row.flag("tap_dependency_table"):
        return row
    step = characteristic(net, "trafo_characteristic_table", row, row.number("tap_pos"))
    wanted = ("vk", "voltage_ratio", "angle_deg")
    given = {key: value for key, value in step.values.items() if key.startswith(wanted)}
    return replace(row, values={**row.values, **{k: v for k, v in given.items() if step.has(k)}})


def characteristic(net: Net, table: str, row: Element, step: float) -> Element:
    wanted = (row.number("id_characteristic_table"), step)
    for entry in net.rows(table):
        if (entry.number("id_characteristic"), entry.number("step")) == wanted:
            return entry
    raise ElementError(f"{table} has no row for its step {step:g}", "Add that row")


def _tap_factor(net: Net, row: Element, tap: str) -> complex:
    """What the tap changer multiplies its winding's rated voltage by."""
    if tap == "tap" and row.flag("tap_dependency_table"):
        return cmath.rect(row.positive("voltage_ratio"), math.radians(row.number("angle_deg", 0.0)))
    if not (row.has(f"{tap}_pos") and row.has(f"{tap}_neutral")):
        return 1
    steps = row.number(f"{tap}_pos") - row.number(f"{tap}_neutral")
    change = steps * row.number(f"{tap}_step_percent", 0.0) / 100
    step_rad = math.radians(row.number(f"{tap}_step_degree", 0.0))
    kind = row.text(f"{tap}_changer_type")
    if f"{tap}_changer_type" not in row.values:  # Before pandapower 3.
        kind = "Ideal" if row.flag(f"{tap}_phase_shifter") else "Ratio"
    if kind not in _TAP_TYPES:
        raise ElementError(f"{tap}_changer_type is {kind!r}", "Use Ratio, Symmetrical or Ideal")
    if kind == "Ideal":
        return cmath.rect(1, steps * step_rad or 2 * math.asin(change / 2))
    if kind in ("Ratio", "Symmetrical"):
        return 1 + cmath.rect(change, step_rad)
    if change or steps * step_rad:
        net.ignored_taps.append(row.id)
    return 1
