"""End a run with what its simulator returned or raised."""

from typing import NamedTuple

from lattice_sampler._learning.campaigns.forms import (
    ShapeError,
    Values,
    is_measured,
    values_in,
    with_values,
)
from lattice_sampler._learning.campaigns.remote import MAX_MESSAGE, Outcome
from lattice_sampler._learning.campaigns.results import check_marks, read_result
from lattice_sampler._learning.campaigns.runs import Form, Run


class Ending(NamedTuple):
    """How a run ended.

    Attributes
    ----------
    run : Run
        If it was made before, it keeps each earlier value that this attempt did not replace.
    given : list
        What this attempt gave for each response, which need not be finite.
    error : exception or None
        Why it failed, if it did.
    is_misshapen : bool
        Whether that is for the number of its responses.
    """

    run: Run
    given: Values
    error: BaseException | None
    is_misshapen: bool = False

    @property
    def has_response(self) -> bool:
        """Whether this attempt gave any finite response."""
        return any(map(is_measured, self.given))


def ending_of(run: Run, outcome: Outcome, form: Form | None) -> Ending:
    """Return how a run has ended, given the form of the responses so far."""
    seconds = None if outcome.seconds is None else float(f"{outcome.seconds:.4g}")
    failed = run._replace(status="failed", seconds=seconds)
    if outcome.message is not None:
        error = RuntimeError(outcome.message) if outcome.error is None else outcome.error
        return Ending(failed._replace(message=outcome.message), [], error)
    try:
        result = read_result(outcome.value)
        check_marks([result], "the result")
        form, given = result.placed(form)
    except ValueError as unfit:
        returned = repr(outcome.value)[:MAX_MESSAGE]
        failed = failed._replace(message=f"{unfit}: simulate returned {returned}")
        return Ending(failed, [], _unusable(failed), isinstance(unfit, ShapeError))
    pairs = zip(given, values_in(run, form), strict=True)
    values = [new if is_measured(new) else old for new, old in pairs]
    ended = with_values(failed._replace(message=result.fault), values, form)
    if result.fault is None:
        return Ending(ended._replace(status="done"), given, None)
    return Ending(ended, given, _unusable(ended))


def _unusable(run: Run) -> ValueError:
    return ValueError(f"simulate gave no usable result at {run.x}: {run.message}.")
