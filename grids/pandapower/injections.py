"""Loads, shunts, generators, equivalents, static generators and stores."""

import itertools
import math
from collections.abc import Mapping

from ..grid import Cost, PiecewiseCost, PolynomialCost
from ..gridfile import FilePlant, FileStore
from ..records import Branch, Generator
from .branches import characteristic
from .builder import Builder
from .tables import Element, ElementError, Net

_VOLTAGE_DEPENDENCE = tuple(f"const_{kind}{of}_percent" for kind in "zi" for of in ("", "_p", "_q"))


def drawn_mva(row: Element) -> complex:
    """The constant power of a load, motor, ward or store, or the output of a static generator."""
    if not row.in_service:
        return 0
    match row.table:
        case "ward" | "xward":
            return complex(row.number("ps_mw"), row.number("qs_mvar"))
        case "motor":
            mw = row.number("pn_mech_mw") * row.number("loading_percent", 100.0)
            mw /= row.positive("efficiency_percent", 100.0)
            power = mw * complex(1, math.tan(math.acos(row.positive("cos_phi"))))
        case "asymmetric_load" | "asymmetric_sgen":
            power = sum(complex(row.number(f"p_{x}_mw"), row.number(f"q_{x}_mvar")) for x in "abc")
            power *= -1 if row.table == "asymmetric_sgen" else 1
        case _:
            power = complex(row.number("p_mw"), row.number("q_mvar", 0.0))
    return power * row.number("scaling", 1.0)


def add_load(builder: Builder, row: Element) -> None:
    if row.in_service and builder.net.settings.flag("voltage_depend_loads", default=True):
        for column in _VOLTAGE_DEPENDENCE:
            if row.number(column, 0.0):
                problem = f"depends on voltage ({column}), and only constant power is modelled"
                raise ElementError(
                    problem, "Set that to 0, or enter a constant impedance as a shunt"
                )
    bus, power = builder.buses[builder.position(row)], drawn_mva(row)
    bus.load_mw += power.real
    bus.load_mvar += power.imag


def add_shunt(builder: Builder, row: Element) -> None:
    bus = builder.buses[builder.position(row)]
    if row.in_service:
        rated, steps = row, row.number("step", 1.0)
        if row.flag("step_dependency_table"):
            rated, steps = characteristic(builder.net, "shunt_characteristic_table", row, steps), 1
        scale = steps * (bus.base_kv / row.positive("vn_kv", bus.base_kv)) ** 2
        bus.shunt_mw += rated.number("p_mw", 0.0) * scale
        bus.shunt_mvar -= rated.number("q_mvar") * scale


def add_ward(builder: Builder, row: Element) -> None:
    """An extended ward also has a voltage source behind an impedance."""
    add_load(builder, row)
    position = builder.position(row)
    bus = builder.buses[position]
    if not row.in_service:
        return
    bus.shunt_mw += row.number("pz_mw")
    bus.shunt_mvar -= row.number("qz_mvar")
    if row.table == "xward":
        source = builder.auxiliary_bus(f"source of {row.id}", like=position)
        r, x = (row.number(z) * builder.base_mva / bus.base_kv**2 for z in ("r_ohm", "x_ohm"))
        builder.add_branch(Branch(row.id, row.name, position, source, True, r, x))
        vm_pu = row.positive("vm_pu")
        builder.add_generator(Generator(row.id, row.name, source, True, vm_pu, 0.0, 0.0, 0.0))


def add_generator(builder: Builder, row: Element, costs: Mapping[tuple[str, str], Cost]) -> None:
    """An ext_grid or a gen. Without limits, the first is unbounded and the second never draws."""
    is_grid = row.table == "ext_grid"
    is_slack = is_grid or row.flag("slack")
    mw = 0.0 if is_grid else row.number("p_mw") * row.number("scaling", 1.0)
    low, high = row.number("min_p_mw", -math.inf), row.number("max_p_mw", math.inf)
    if not is_slack and not row.flag("controllable", default=True):
        low = high = mw
    elif not is_slack and not row.has("min_p_mw"):
        low = min(mw, 0.0)
    generator = Generator(
        *(row.id, row.name, builder.position(row), row.in_service, row.positive("vm_pu")),
        *(mw, low, high, row.number("min_q_mvar", -math.inf), row.number("max_q_mvar", math.inf)),
        p_cost=costs.get((row.id, "p")),
        q_cost=costs.get((row.id, "q")),
    )
    builder.add_generator(generator, row.number("va_degree", 0.0) if is_slack else None)


def add_dc_line(builder: Builder, row: Element) -> None:
    """Two converters that hold their voltage and their scheduled power."""
    sent = abs(row.number("p_mw"))
    received = sent * (1 - row.number("loss_percent", 0.0) / 100) - row.number("loss_mw", 0.0)
    ends = ("from", "to") if row.number("p_mw") > 0 else ("to", "from")
    for end, mw in zip(ends, (-sent, received), strict=True):
        builder.add_generator(
            Generator(
                *(f"{row.id} {end}", row.name, builder.position(row, f"{end}_bus"), row.in_service),
                *(row.positive(f"vm_{end}_pu"), mw, mw, mw),
                q_min_mvar=row.number(f"min_q_{end}_mvar", -math.inf),
                q_max_mvar=row.number(f"max_q_{end}_mvar", math.inf),
            )
        )


def read_costs(net: Net) -> dict[tuple[str, str], Cost]:
    """By the element's id, and "p" or "q"."""
    costs: dict[tuple[str, str], Cost] = {}
    for row in net.rows("poly_cost") + net.rows("pwl_cost"):
        with net.reading(row):
            element = f"{row.text('et')} {row.number('element'):.0f}"
            if row.table == "pwl_cost":
                costs[element, row.text("power_type") or "p"] = _piecewise(row)
                continue
            for of, unit in (("p", "mw"), ("q", "mvar")):
                columns = (f"c{of}0_eur", f"c{of}1_eur_per_{unit}", f"c{of}2_eur_per_{unit}2")
                terms = tuple(row.number(column, 0.0) for column in columns)
                if of == "p" or any(terms):
                    costs[element, of] = PolynomialCost(terms)
    return costs


def _piecewise(row: Element) -> PiecewiseCost:
    """From stretches of [start, end, slope], whose first line passes through the origin."""
    try:
        stretches = [(float(a), float(b), float(slope)) for a, b, slope in row.values["points"]]
    except (KeyError, TypeError, ValueError):
        stretches = []
    joined = all(a[1] == b[0] for a, b in itertools.pairwise(stretches))
    rising = all(
        start < end and math.isfinite(end - start + slope) for start, end, slope in stretches
    )
    if not (stretches and joined and rising):
        raise ElementError("its points do not form a curve", "Give [start, end, slope], end to end")
    points = [(stretches[0][0], stretches[0][0] * stretches[0][2])]
    for start, end, slope in stretches:
        points.append((end, points[-1][1] + (end - start) * slope))
    return PiecewiseCost(tuple(points))


def plant_of(builder: Builder, row: Element) -> FilePlant:
    power, rating = drawn_mva(row), row.optional("sn_mva") or None
    bus, kind, unscaled_mw = builder.position(row), row.text("type"), row.number("p_mw")
    return FilePlant(row.id, row.name, bus, power.real, power.imag, rating, kind, unscaled_mw)


def dispatchable_plant(
    row: Element, plant: FilePlant, costs: Mapping[tuple[str, str], Cost]
) -> Generator:
    """Without limits, it runs from zero to its present output, at its present reactive power."""
    low, high = sorted((0.0, plant.p_mw))
    return Generator(
        *(row.id, row.name, plant.bus, True, 1.0, plant.p_mw),
        p_min_mw=row.limit("min_p_mw", low),
        p_max_mw=row.limit("max_p_mw", high),
        q_min_mvar=row.limit("min_q_mvar", plant.q_mvar),
        q_max_mvar=row.limit("max_q_mvar", plant.q_mvar),
        q_mvar=plant.q_mvar,
        p_cost=costs.get((row.id, "p")),
        q_cost=costs.get((row.id, "q")),
    )


def store_of(builder: Builder, row: Element) -> FileStore:
    power, rating, most_mwh = drawn_mva(row), row.optional("sn_mva"), row.optional("max_e_mwh")
    least_mw, charge_percent = row.optional("min_p_mw"), row.optional("soc_percent")
    efficiency = row.optional("efficiency_percent")
    return FileStore(
        *(row.id, row.name, builder.position(row), power.real, power.imag),
        # SimBench gives every store a max_p_mw of 0, although its profile charges it.
        charge_mw=row.optional("max_p_mw") or rating,
        discharge_mw=-least_mw if least_mw else rating,
        min_mwh=row.number("min_e_mwh", 0.0),
        max_mwh=most_mwh,
        initial_mwh=most_mwh * charge_percent / 100
        if most_mwh and charge_percent is not None
        else None,
        # SimBench's "percent" is a fraction.
        efficiency=efficiency / 100 if efficiency and efficiency > 1 else efficiency,
    )
