"""What the day costs. Step 6's costs and those of the stages never share a chart."""

from collections.abc import Mapping
from typing import Any

from ...audit.outcomes import TsoResult
from .. import summary_text as words
from ..costs import Costs, cost_by_part
from ..summary import Summary
from .document import Part, numbers, panels, plot
from .markup import Content, note, paragraphs, tag

PART_NAMES = {
    "dso_dispatch": "The DSOs' own costs",
    "dso_flexibility": "Payments to DSOs",
    "generator_reactive": "Generators' reactive power",
    "plant_reactive": "Plants' reactive power",
    "post_outage": "Only if outages happen",
    "shedding": "Load shedding",
}


def costs_part(summary: Summary, result: TsoResult | None) -> Part:
    costs, title = summary.costs, "Costs"
    if result is None or costs is None:
        return Part("costs", title, paragraphs("The TSO keeps its costs to itself."))
    if result.confirmed:
        data = _chart_data(_at_delivered_flows(costs, result))
        caption = "All operators' cost at the delivered flows, on top of the market's"
        remark = "Payments and deviation charges pass between the operators, and so cancel."
    else:
        data = _chart_data(_at_agreed_flows(costs, result))
        caption, remark = "The TSO's cost at the agreed flows, on top of the market's", ""
    content: list[Content] = [panels(plot("costs", caption, wide=True)), note(remark)] * bool(data)
    plan = [*words.retreat_lines(summary), *words.stage_lines(summary)]
    if lines := words.cost_lines(summary):
        heading = tag("h3", "The TSO's plan, before the DSOs deliver") if result.confirmed else None
        content += [heading, paragraphs(" ".join(lines), *plan)]
    nothing = paragraphs("The day costs nothing on top of the market.")
    return Part("costs", title, content or nothing, {"costs": data})


def _at_delivered_flows(costs: Costs, result: TsoResult) -> dict[str, Mapping[str, float]]:
    return {
        name: {**plan.cost_eur, "dso_dispatch": all_eur - plan.total_eur}
        for name, plan, all_eur in (
            ("with coordination", result.confirmed, costs.system_eur),
            ("with no coordination", result.uncoordinated, costs.uncoordinated_eur),
        )
        if plan and all_eur is not None
    }


def _at_agreed_flows(costs: Costs, result: TsoResult) -> dict[str, Mapping[str, float]]:
    plans: dict[str, Mapping[str, float]] = {"with flexibility": costs.by_part_eur}
    if costs.without_flexibility_eur is not None:
        stages = (stage.without_flexibility for stage in result.stages)
        plans["with the DSOs at their baselines"] = cost_by_part(filter(None, stages))
    return plans


def _chart_data(plans: Mapping[str, Mapping[str, float]]) -> dict[str, Any] | None:
    sizes = {
        part: max(abs(plan.get(part, 0.0)) for plan in plans.values())
        for plan in plans.values()
        for part in plan
    }
    parts = sorted((part for part in sizes if sizes[part] >= 0.5), key=lambda part: -sizes[part])
    if not parts:
        return None
    return {
        "parts": [PART_NAMES.get(part, part.replace("_", " ").capitalize()) for part in parts],
        "plans": [
            {"name": name, "eur": numbers([plan.get(part, 0.0) for part in parts], 2)}
            for name, plan in plans.items()
        ],
    }
