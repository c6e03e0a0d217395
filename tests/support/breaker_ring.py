def breaker_ring(stations, breaker_pu, prices=(20, 30)):
    """A MATPOWER ring with 400 MW of load and two generators.

    A station is two buses and a breaker. With `breaker_pu` None, it is one bus.
    """
    size = 1 if breaker_pu is None else 2
    count, feeding = size * stations, (1, size * (stations // 2) + 1)
    kinds = dict(zip(feeding, (3, 2), strict=True))
    tables = {"bus": [], "gen": [], "branch": [], "gencost": []}
    for bus in range(1, count + 1):
        mw, x = (0, breaker_pu) if bus % size else (400 / stations, 0.05)
        tables["bus"].append(f"{bus} {kinds.get(bus, 1)} {mw} {mw / 4} 0 0 1 1 0 100 1 1.05 0.95")
        tables["branch"].append(f"{bus} {bus % count + 1} {x / 8} {x} 0 0 0 0 0 0 1 -360 360")
    for bus, price in zip(feeding, prices, strict=True):
        tables["gen"].append(f"{bus} 0 0 400 -400 1 100 1 500 0")
        tables["gencost"].append(f"2 0 0 3 {price / 2000} {price} 0")
    body = "".join(f"mpc.{name} = [{'; '.join(rows)}];\n" for name, rows in tables.items())
    return f"function mpc = ring\nmpc.version = '2';\nmpc.baseMVA = 100;\n{body}"
