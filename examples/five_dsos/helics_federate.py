"""A HELICS federate that acts as a DSO: a town with a standby generator and a capacitor bank.

It imports nothing of gridpact. It finds its broker through the variables HELICS_BROKER_ADDRESS,
HELICS_BROKER_PORT and HELICS_CORE_TYPE, which the bridge sets when it starts this program.
"""

import json
import os

import helics

LOAD_MW, LOAD_MVAR = 12.0, 4.0
GENERATOR_MW, GENERATOR_EUR_PER_MWH = 3.0, 45.0
CAPACITOR_MVAR, CAPACITOR_EUR_PER_MVARH = 2.0, 1.0


def answer(request: dict) -> dict:
    day, agreed = request["day"], request["agreed"]
    periods, hours = day["periods"], day["period_hours"]
    low_mw, low_mvar = LOAD_MW - GENERATOR_MW, LOAD_MVAR - CAPACITOR_MVAR
    p_mw = agreed["p_mw"] if agreed else [LOAD_MW] * periods
    q_mvar = agreed["q_mvar"] if agreed else [LOAD_MVAR] * periods

    def curve(low: float, high: float, price: float) -> tuple[list, list]:
        return [[low, high]] * periods, [[(high - low) * price * hours, 0.0]] * periods

    if request["task"] == "offer_p":
        flows, costs = curve(low_mw, LOAD_MW, GENERATOR_EUR_PER_MWH)
        band = {"p_min_mw": low_mw, "p_base_mw": LOAD_MW, "p_max_mw": LOAD_MW}
        offered = {key: [flow] * periods for key, flow in band.items()} | {"q_base_mvar": q_mvar}
        return {"range": offered, "cost": {"p_mw": flows, "cost_eur": costs}}
    if request["task"] == "offer_q":
        flows, costs = curve(low_mvar, LOAD_MVAR, CAPACITOR_EUR_PER_MVARH)
        band = {"q_min_mvar": low_mvar, "q_base_mvar": LOAD_MVAR, "q_max_mvar": LOAD_MVAR}
        offered = {key: [flow] * periods for key, flow in band.items()} | {"p_base_mw": p_mw}
        return {"range": offered, "cost": {"q_mvar": flows, "cost_eur": costs}}
    cost_eur = hours * sum(
        (LOAD_MW - p) * GENERATOR_EUR_PER_MWH + (LOAD_MVAR - q) * CAPACITOR_EUR_PER_MVARH
        for p, q in zip(p_mw, q_mvar, strict=True)
    )
    in_any_weather = agreed | {"dispatch_cost_eur": cost_eur, "deviation_cost_eur": 0.0}
    return {"delivery": {key: [v] * len(day["scenarios"]) for key, v in in_any_weather.items()}}


def main() -> None:
    info = helics.helicsCreateFederateInfo()
    helics.helicsFederateInfoSetCoreTypeFromString(info, os.environ.get("HELICS_CORE_TYPE", "zmq"))
    helics.helicsFederateInfoSetCoreInitString(info, "--federates=1 --local_interface=127.0.0.1")
    federate = helics.helicsCreateMessageFederate("town", info)
    endpoint = federate.register_global_endpoint("dso")
    federate.enter_executing_mode()
    # A request wakes it early. The end of time comes when the bridge has left.
    while federate.request_time(helics.HELICS_TIME_MAXTIME) < helics.HELICS_TIME_MAXTIME:
        while endpoint.has_message():
            request = json.loads(endpoint.get_message().raw_data)
            reply = {"id": request["id"]} | answer(request)
            endpoint.send_data(json.dumps(reply).encode(), request["reply_to"])
    federate.disconnect()


if __name__ == "__main__":
    main()
