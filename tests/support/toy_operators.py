"""Operators that need no solver, with figures that are easy to work by hand.

A DSO of size S has, in period t from 0, a baseline of S + t MW and S / 2 MVAr. It can move
2 MW down at 10 EUR/MWh, 1 MW up at 20, and 1 MVAr either way at 1 EUR/MVArh. In scenario s from 0
it delivers 0.1 s MW above its setpoint. The TSO buys 1 MW down and 0.5 MVAr up from each.

`ToyDso` and `ToyTso` use only version 1.0 of the protocol. Their subclasses add step 6.

The option `on`, such as `{ offer_q = "crash" }`, makes an operator misbehave in a step.
"""

import ctypes
import os
import signal
import subprocess
import sys
import tempfile
import time

from gridpact import (
    ActiveCost,
    ActiveOffer,
    ActiveRange,
    Assessment,
    Confirmation,
    Delivery,
    DispatchFlows,
    LimitsError,
    ReactiveCost,
    ReactiveOffer,
    ReactiveRange,
    Setpoint,
    SolveError,
    VoltageBand,
)


class Operator:
    def __init__(self, context):
        self.context = context
        self.day = context.day

    def begin(self, step):
        if not self.context.options.get("trace", True):
            return
        calls = self.context.workspace.folder / "calls.txt"
        is_first = not calls.exists() or step not in calls.read_text().split()
        with calls.open("a") as file:
            print(step, file=file)
        self.context.workspace.progress(1, 2, f"thinking of {step}")
        action = self.context.options.get("on", {}).get(step, "")
        if action.endswith("_once"):
            action = action.removesuffix("_once") if is_first else ""
        if action:
            getattr(self, "do_" + action)()

    def do_crash(self):
        os.kill(os.getpid(), signal.SIGKILL)

    def do_freeze(self):
        os.kill(os.getpid(), signal.SIGSTOP)

    def do_fail(self):
        raise SolveError("IPOPT found no optimum in scenario s2")

    def do_violate(self):
        raise LimitsError("voltage at bus 18 is 0.89 p.u. in period 2")

    def do_stumble(self):
        raise ZeroDivisionError("division by zero")

    def do_fill_disk(self):
        with open("/dev/full", "w") as file:  # noqa: PTH123
            file.write("x")

    def do_nap(self):
        time.sleep(self.context.options["seconds"])

    def do_hog(self):
        """Keep the processor busy without ever letting the heartbeat thread run."""
        interval = sys.getswitchinterval()
        sys.setswitchinterval(1000)
        until = time.monotonic() + self.context.options["seconds"]
        while time.monotonic() < until:
            ctypes.PyDLL(None).usleep(1000)
            sum(range(20_000))
        sys.setswitchinterval(interval)

    def do_solve_for_ever(self):
        """As a solver would: a temporary folder, and a process of its own."""
        folder = tempfile.mkdtemp()
        solver = subprocess.Popen(["sleep", "120"])
        (self.context.workspace.folder / "solving.part").write_text(f"{solver.pid} {folder}")
        (self.context.workspace.folder / "solving.part").rename(
            self.context.workspace.folder / "solving.txt"
        )
        solver.wait()


class ToyDso(Operator):
    def __init__(self, context):
        super().__init__(context)
        size = float(context.options.get("size", 10))
        self.p_base = [size + period for period in range(self.day.periods)]
        self.q_base = [size / 2] * self.day.periods

    def offer_p(self, agreed):
        self.begin("offer_p")
        base, hours = self.p_base, self.day.period_hours
        return ActiveOffer(
            ActiveRange(
                p_base_mw=base,
                p_min_mw=[p - 2 for p in base],
                p_max_mw=[p + 1 for p in base],
                q_base_mvar=agreed.q_mvar if agreed else self.q_base,
            ),
            ActiveCost(
                p_mw=[(p - 2, p, p + 1) for p in base],
                cost_eur=[(20 * hours, 0, 20 * hours)] * len(base),
            ),
        )

    def offer_q(self, agreed):
        self.begin("offer_q")
        base, hours = self.q_base, self.day.period_hours
        return ReactiveOffer(
            ReactiveRange(
                q_base_mvar=base,
                q_min_mvar=[q - 1 for q in base],
                q_max_mvar=[q + 1 for q in base],
                p_base_mw=agreed.p_mw if agreed else self.p_base,
            ),
            ReactiveCost(
                q_mvar=[(q - 1, q, q + 1) for q in base], cost_eur=[(hours, 0, hours)] * len(base)
            ),
        )

    def dispatch(self, agreed):
        self.begin("dispatch")
        scenarios = range(len(self.day.scenarios))
        return Delivery(
            p_mw=[[p + 0.1 * s for p in agreed.p_mw] for s in scenarios],
            q_mvar=[agreed.q_mvar for _ in scenarios],
            v_pu=[agreed.v_pu for _ in scenarios],
            dispatch_cost_eur=[100.0 + s for s in scenarios],
            deviation_cost_eur=[1.0 * s for s in scenarios],
        )


class ToyTso(Operator):
    def assess(self, offers):
        self.begin("assess")
        stages = tuple(self.context.options.get("stages", "pq"))
        return Assessment(stages, self.setpoints((), offers))

    def procure(self, quantity, stages, offers):
        self.begin(f"procure_{quantity}")
        traded = stages[: stages.index(quantity) + 1]
        if self.context.options.get("result"):
            self.report(traded, offers)
        return self.setpoints(traded, offers)

    def setpoints(self, traded, offers):
        setpoints = {}
        for name in offers.active or offers.reactive:
            active, reactive = offers.active.get(name), offers.reactive.get(name)
            p, q = (active or reactive).range.p_base_mw, (reactive or active).range.q_base_mvar
            if "p" in traded:
                p = [(a + b) / 2 for a, b in zip(p, active.range.p_min_mw, strict=True)]
            if "q" in traded:
                q = [(a + b) / 2 for a, b in zip(q, reactive.range.q_max_mvar, strict=True)]
            setpoints[name] = Setpoint(p_mw=p, q_mvar=q, v_pu=[1.0] * len(p))
        return setpoints

    def report(self, traded, offers):
        """Each stage costs 100 EUR plus payments, and 500 EUR without flexibility."""
        from gridpact.audit.outcomes import Effort, Plan, Stage, TsoResult, Violation, Violations

        overload = Violation(
            kind="flow",
            element="branch 7",
            scenario="s1",
            period=2,
            outage="3",
            value=110,
            limit=100,
            unit="MVA",
            excess_pu=0.1,
        )
        broken, outcome = Violations.of([overload]), self.context.options["result"]

        def plan(cost_eur, is_broken):
            violations = broken if is_broken else Violations()
            return Plan(cost_eur=cost_eur, violations=violations, states_in_nlp=1, effort=Effort())

        stages = []
        for quantity in traded:
            each = (10 if quantity == "p" else 0.5) * self.day.period_hours
            payments = dict.fromkeys(offers.active or offers.reactive, (each,) * self.day.periods)
            paid = sum(map(sum, payments.values()))
            stage = Stage(
                quantity=quantity,
                plan=plan({"redispatch": 100, "dso_flexibility": paid}, outcome == "violated"),
                lower_bound_eur=95 + paid,
                payments_eur=payments,
                without_flexibility=plan({"redispatch": 500}, outcome != "secure"),
            )
            stages.append(stage)
        result = TsoResult(market_cost_eur=9000, market=broken, stages=tuple(stages))
        result.save(self.context.workspace.folder)


class BandedDso(ToyDso):
    """Bears 0.02 p.u. more than the TSO plans each way. Alone, it keeps its baseline for 90 EUR."""

    def dispatch(self, agreed):
        count = len(self.day.scenarios)
        band = VoltageBand(
            min_pu=[[v - 0.02 for v in agreed.v_min_pu or agreed.v_pu]] * count,
            max_pu=[[v + 0.02 for v in agreed.v_max_pu or agreed.v_pu]] * count,
        )
        alone = DispatchFlows(
            p_mw=[self.p_base] * count,
            q_mvar=[self.q_base] * count,
            v_pu=[agreed.v_pu] * count,
            dispatch_cost_eur=[90.0] * count,
            voltage_band=band,
        )
        added = {"voltage_band": band, "uncoordinated": alone}
        return super().dispatch(agreed).model_copy(update=added)


class ConfirmingToyTso(ToyTso):
    """Plans 0.99 to 1.01 p.u. It pays 1 EUR per MW delivered, in all periods of the last scenario.

    It is secure while no DSO takes more than the option `limit_mw`.
    """

    def setpoints(self, traded, offers):
        band = {"v_min_pu": (0.99,) * self.day.periods, "v_max_pu": (1.01,) * self.day.periods}
        planned = super().setpoints(traded, offers)
        return {name: setpoint.model_copy(update=band) for name, setpoint in planned.items()}

    def confirm(self, stages, offers, deliveries):
        self.begin("confirm")
        flows_mw = [flow for delivery in deliveries.values() for flow in delivery.p_mw[-1]]
        secure = max(flows_mw) <= self.context.options.get("limit_mw", 1000)
        return Confirmation(secure=secure, cost_eur=sum(flows_mw))


if __name__ == "__main__":
    import gridpact

    gridpact.join_as_dso(ToyDso)
