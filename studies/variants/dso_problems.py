"""A DSO's problems, solved outside a run; an error becomes the variant's outcome."""

from collections.abc import Collection

from ...operators.dso.nlp.model import Dispatched, NlpModel
from ...operators.dso.offer import Offer
from ...operators.dso.offer_range import make_offer
from ...operators.planning.workers import Workers
from ...scenarios.case import DsoCase
from ...schemas.errors import GridpactError
from ...schemas.market import Quantity, Setpoint
from ..results import Outcome


def offer(
    case: DsoCase, quantity: Quantity, agreed: Setpoint | None, workers: Workers
) -> Offer | Outcome:
    """Step 1 or 3, or why it has no answer."""
    try:
        return make_offer(NlpModel(case, workers), quantity, agreed)
    except GridpactError as error:
        return Outcome.of_error(error)


def dispatch(
    case: DsoCase, agreed: Setpoint, offered: Collection[Quantity], workers: Workers
) -> Dispatched | Outcome:
    """Step 5, or why it has no answer."""
    try:
        return NlpModel(case, workers).dispatch(agreed, offered, to_confirm=False)
    except GridpactError as error:
        return Outcome.of_error(error)
