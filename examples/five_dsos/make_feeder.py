"""Writes feeder.json: a 20 kV feeder whose wind meets its voltage and current limits."""

from pathlib import Path

import pandapower as pp

net = pp.create_empty_network(name="feeder")
grid = pp.create_bus(net, 110.0, name="grid", min_vm_pu=0.9, max_vm_pu=1.1)
station, town, mill, hill, estate = (
    pp.create_bus(net, 20.0, name=name, min_vm_pu=0.95, max_vm_pu=1.05)
    for name in ("station", "town", "mill", "hill", "estate")
)
pp.create_ext_grid(net, grid)
pp.create_transformer_from_parameters(
    net, grid, station, sn_mva=10.0, vn_hv_kv=110.0, vn_lv_kv=20.0, vkr_percent=0.5,
    vk_percent=8.0, pfe_kw=0.0, i0_percent=0.0, name="substation", tap_side="hv", tap_neutral=0,
    tap_pos=0, tap_min=-8, tap_max=8, tap_step_percent=1.25, tap_changer_type="Ratio",
)  # fmt: skip
for start, end, km, most_ka in (
    (station, town, 4.0, 0.3),
    (town, mill, 6.0, 0.2),
    (mill, hill, 12.0, 0.11),
    (town, estate, 8.0, 0.15),
):
    pp.create_line_from_parameters(net, start, end, km, 0.6, 0.38, 0.0, most_ka)
for bus, p_mw, q_mvar in ((town, 2.0, 0.7), (mill, 1.2, 0.5), (estate, 1.5, 0.4)):
    pp.create_load(net, bus, p_mw, q_mvar)
pp.create_sgen(net, hill, 4.5, name="turbine", type="WP")
pp.create_sgen(net, estate, 1.5, name="roofs", type="PV")
pp.create_storage(net, estate, 0.0, 2.0, sn_mva=0.4, soc_percent=50.0, name="battery")
pp.to_json(net, str(Path(__file__).with_name("feeder.json")))
