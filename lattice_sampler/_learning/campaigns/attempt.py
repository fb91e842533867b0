"""Judge what one call of `simulate` returned or raised, and end its run with that."""

from typing import NamedTuple

from lattice_sampler._learning.campaigns.executors import Outcome
from lattice_sampler._learning.campaigns.remote import MAX_MESSAGE
from lattice_sampler._learning.campaigns.responses import (
    NestingError,
    Result,
    Schema,
    ShapeError,
    check_decimal_marks,
    finite,
    read_result,
)
from lattice_sampler._learning.campaigns.run import Run, Values
from lattice_sampler._learning.campaigns.table import RunTable
from lattice_sampler._learning.responses import varies
from lattice_sampler._space.factors.spelling import find_names


class Attempt(NamedTuple):
    """How one call of `simulate` ended."""

    run: Run  # The run's new state.
    schema: Schema  # The campaign's schema, with any responses that this attempt adds.
    given: Values  # What this attempt gave, which need not be finite.
    error: BaseException | None = None  # Why it failed, if it did.
    kind: str | None = None  # The class of the exception, or what was wrong with the result.
    result: Result | None = None  # What it returned, if it succeeded.


def _lacks_known_responses(result: Result, schema: Schema, earlier: Result | None) -> bool:
    """Tell whether a result has values under only unknown names, as {"error_code": 3} has."""
    given = result.schema
    if schema.size == 0 or not given.is_named or result.is_blank:
        return False
    if schema.is_renamed_by(given):
        # Names stand for responses that have none, unless this simulator gives those without names.
        return earlier is not None and not earlier.schema.is_named
    is_plain_y = schema.is_scalar and given.names == ("y",)
    return not is_plain_y and find_names(given.names, schema.names) == [None] * given.size


def _may_hold_error_codes(table: RunTable) -> bool:
    """Tell whether the known responses are constant or rare, and so may be the wrong ones."""
    return not varies(table.y).any() or 3 * table.usable_count <= len(table.ended)


def judge(run: Run, outcome: Outcome, table: RunTable, earlier: Result | None) -> Attempt:
    """End a run with what its simulator returned or raised.

    `earlier` is the first successful result of this call, if there has been one.
    """
    seconds = None if outcome.seconds is None else float(f"{outcome.seconds:.4g}")
    if outcome.message is not None:
        error = RuntimeError(outcome.message) if outcome.error is None else outcome.error
        kind = outcome.message.partition(":")[0]  # The exception itself may not have travelled.
        return Attempt(run.simulated({}, seconds, outcome.message), table.schema, {}, error, kind)
    kind = "unusable"
    try:
        result = read_result(outcome.value)
        check_decimal_marks([result], "the result")
        if _lacks_known_responses(result, table.schema, earlier):
            refusal = ShapeError if _may_hold_error_codes(table) else ValueError
            raise refusal(
                f"the result has none of the responses {table.response_names} (to add a response, "
                "return it beside one of those)"
            )
        schema, given = result.placed(table.schema)
        fault = result.fault
    except ValueError as problem:
        kind = {ShapeError: "misshapen", NestingError: "nested"}.get(type(problem), kind)
        schema, given = table.schema, {}
        fault = f"{problem}: simulate returned {repr(outcome.value)[:MAX_MESSAGE]}"
    ended = run.simulated(finite(given), seconds, fault)
    if fault is None:
        return Attempt(ended, schema, given, result=result)
    error = ValueError(f"simulate gave no usable result at {run.x}: {fault}.")
    return Attempt(ended, schema, given, error, kind)
