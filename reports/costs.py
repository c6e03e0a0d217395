"""What a run costs, what coordination saves, and who gains by it."""

from collections.abc import Iterable

from ..audit.outcomes import Plan, Record, TsoResult
from .record import RunRecord
from .tables.settlement import Settlement

POST_OUTAGE = "post_outage"


class Costs(Record):
    """Expected costs, all on top of `market_eur`.

    From `total_eur` to `gap_to_lower_bound_eur` they are the TSO's in steps 2 and 4, at the agreed
    flows and with its payments. `system_eur` is what all operators' day costs at the delivered
    flows, and `uncoordinated_eur` the same if each DSO dispatches for itself. The TSO's parts of
    those two are `confirmed_eur` and `without_flexibility_eur`. There is a saving only if both days
    are secure, and `gains_eur` splits it by operator, after payments and deviation charges.

    Actions after outages are counted, times their weight, but cost money only if the outage
    comes. `post_outage_eur` is that part of `system_eur`, and likewise for the saving.
    """

    market_eur: float
    total_eur: float
    by_stage_eur: dict[str, float]
    by_part_eur: dict[str, float]
    lower_bound_eur: float
    gap_to_lower_bound_eur: float
    without_flexibility_eur: float | None
    secure_without_flexibility: bool | None
    saving_eur: float | None
    system_eur: float | None = None
    uncoordinated_eur: float | None = None
    confirmed_eur: float | None = None
    post_outage_eur: float | None = None
    post_outage_saving_eur: float | None = None
    gains_eur: dict[str, float] | None = None


def cost_by_part(plans: Iterable[Plan]) -> dict[str, float]:
    by_part: dict[str, float] = {}
    for plan in plans:
        for part, eur in plan.cost_eur.items():
            by_part[part] = by_part.get(part, 0.0) + eur
    return by_part


def costs_of(
    record: RunRecord, result: TsoResult, settlement: Settlement, is_secure: bool
) -> Costs:
    stages = result.stages
    total = sum(stage.plan.total_eur for stage in stages)
    lower_bound = sum(stage.lower_bound_eur for stage in stages)
    by_part = cost_by_part(stage.plan for stage in stages)
    # A TSO with no step 6 may have compared each stage with the DSOs' baselines.
    without = (
        [result.uncoordinated] if result.confirmed else [s.without_flexibility for s in stages]
    )
    plans = [plan for plan in without if plan] if all(without) else []
    secure_without = not plans[-1].violations.total if plans else None
    costs = Costs(
        market_eur=result.market_cost_eur,
        total_eur=total,
        by_stage_eur={stage.quantity: stage.plan.total_eur for stage in stages},
        by_part_eur=by_part,
        lower_bound_eur=lower_bound,
        gap_to_lower_bound_eur=total - lower_bound,
        without_flexibility_eur=sum(plan.total_eur for plan in plans) if secure_without else None,
        secure_without_flexibility=secure_without,
        saving_eur=None,
    )
    if result.confirmed:
        alone = result.uncoordinated if secure_without else None
        figures = _with_dsos(record, settlement, result.confirmed, alone, is_secure)
    elif not record.deliveries:
        figures = {"system_eur": total, "post_outage_eur": by_part.get(POST_OUTAGE, 0.0)}
    else:
        figures = {}
    return costs.model_copy(update=figures)


def _with_dsos(
    record: RunRecord, settlement: Settlement, confirmed: Plan, alone: Plan | None, is_secure: bool
) -> dict[str, object]:
    """`alone` is the TSO's secure day with no coordination."""
    dispatch_eur, own_eur = {}, {}
    for dso in record.terms.dsos:
        delivery = record.deliveries.get(dso)
        own = delivery and delivery.uncoordinated
        dispatch_eur[dso] = record.mean(delivery.dispatch_cost_eur) if delivery else 0.0
        own_eur[dso] = record.mean(own.dispatch_cost_eur) if own else 0.0
    system_eur = confirmed.total_eur + sum(dispatch_eur.values())
    post_outage_eur = confirmed.cost_eur.get(POST_OUTAGE, 0.0)
    figures: dict[str, object] = {
        "system_eur": system_eur,
        "confirmed_eur": confirmed.total_eur,
        "post_outage_eur": post_outage_eur,
    }
    if alone is None:
        return figures
    figures["uncoordinated_eur"] = uncoordinated_eur = alone.total_eur + sum(own_eur.values())
    if is_secure:
        net_eur = {dso: each.total("net_eur") or 0.0 for dso, each in settlement.accounts.items()}
        gains = {record.terms.tso: alone.total_eur - confirmed.total_eur - sum(net_eur.values())}
        gains |= {dso: own_eur[dso] - dispatch_eur[dso] + net for dso, net in net_eur.items()}
        figures["saving_eur"], figures["gains_eur"] = uncoordinated_eur - system_eur, gains
        figures["post_outage_saving_eur"] = alone.cost_eur.get(POST_OUTAGE, 0.0) - post_outage_eur
    return figures
