"""Judge what one call of `simulate` returned or raised, and end its run with that."""

from collections.abc import Sequence
from typing import NamedTuple

from lattice_sampler._common.progress import Notices, warn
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
from lattice_sampler._learning.campaigns.storage.store import Store
from lattice_sampler._learning.campaigns.table import RunTable
from lattice_sampler._learning.responses import varies
from lattice_sampler._space.factors.spelling import find_names

UNKNOWN_NAMES = (
    "simulate gave a result with none of the responses that it gave before, so that run has "
    "failed, and its message keeps the result. If runs give different responses, declare all "
    "their names, as in Campaign(bounds, responses=[...]), and call retry."
)
UNDECLARED_NAMES = (
    "simulate gave names that responses= does not declare. Their values are kept only in each "
    "run's message."
)


class Attempt(NamedTuple):
    """How one call of `simulate` ended."""

    run: Run  # The run's new state.
    schema: Schema  # The campaign's schema, with any responses that this attempt adds.
    given: Values  # What this attempt gave, which need not be finite.
    error: BaseException | None = None  # Why it failed, if it did.
    kind: str | None = None  # The class of the exception, or what was wrong with the result.
    overturned: Sequence[Run] = ()  # Earlier runs that this attempt shows to have failed.


def _has_only_new_names(result: Result, schema: Schema) -> bool:
    """Tell whether a result has values but no known response, as {"error_code": 3} has."""
    given = result.schema
    if schema.size == 0 or not given.is_named or result.is_blank:
        return False
    is_plain_y = schema.is_scalar and given.names == ("y",)
    return not is_plain_y and find_names(given.names, schema.names) == [None] * given.size


def _may_hold_error_codes(table: RunTable) -> bool:
    """Tell whether the known responses are constant or rare, and so may be the wrong ones."""
    return not varies(table.y).any() or 3 * table.usable_count <= len(table.ended)


def _unknown_names(schema: Schema) -> str:
    return f"the result has none of the responses {list(schema.names)}"


def _fault(problem: object, outcome: Outcome) -> str:
    return f"{problem}: simulate returned {repr(outcome.value)[:MAX_MESSAGE]}"


class Judge:
    """Judges the outcomes of one call of `run`.

    A result with only new names is a failure once this simulator has given the known responses.
    Until then it may come from a changed simulator, so it is accepted provisionally.
    """

    def __init__(self, store: Store, notices: Notices) -> None:
        self._store = store
        self._notices = notices
        self._known = store.table.schema  # As it was before this call.
        self._has_given_known = False
        # For each provisional result, the state of its run if it turns out to be a failure.
        self._provisional: list[Run] = []

    def attempt(self, run: Run, outcome: Outcome) -> Attempt:
        """End a run with what its simulator returned or raised."""
        seconds = None if outcome.seconds is None else float(f"{outcome.seconds:.4g}")
        schema = self._store.table.schema
        if outcome.message is not None:
            error = RuntimeError(outcome.message) if outcome.error is None else outcome.error
            kind = outcome.message.partition(":")[0]  # The exception may not have travelled.
            return Attempt(run.simulated({}, seconds, outcome.message), schema, {}, error, kind)
        kind = "unusable"
        try:
            result = read_result(outcome.value, self._store.table.allowed_names)
            if result.left_out and not result.cells:
                raise ValueError(_unknown_names(schema))
            check_decimal_marks([result], "the result")
            overturned = self._check_names(result, run, seconds, outcome)
            schema, given = result.placed(self._known if overturned else schema)
            fault = result.fault
        except ValueError as problem:
            kind = {ShapeError: "misshapen", NestingError: "nested"}.get(type(problem), kind)
            given, overturned = {}, []
            fault = _fault(problem, outcome)
        ended = run.simulated(finite(given), seconds, fault)
        if fault is None:
            if result.left_out:
                ended = ended._replace(message=f"left out: {result.left_out!r}"[:MAX_MESSAGE])
                self._notices.add(UNDECLARED_NAMES)
            return Attempt(ended, schema, given, overturned=overturned)
        error = ValueError(f"simulate gave no usable result at {run.x}: {fault}.")
        return Attempt(ended, schema, given, error, kind, overturned)

    def _check_names(
        self, result: Result, run: Run, seconds: float | None, outcome: Outcome
    ) -> list[Run]:
        """Refuse a result of only new names. Return any provisional runs that have now failed."""
        table = self._store.table
        if self._has_given_known:
            if _has_only_new_names(result, table.schema):
                self._notices.add(UNKNOWN_NAMES)
                refusal = ShapeError if _may_hold_error_codes(table) else ValueError
                raise refusal(_unknown_names(table.schema))
        elif _has_only_new_names(result, self._known):
            if run.id in table.runs:  # A control is not recorded.
                fault = _fault(_unknown_names(self._known), outcome)
                self._provisional.append(run.simulated({}, seconds, fault))
        elif not result.is_blank and run.id in table.runs:
            result.placed(self._known)  # A misshapen result proves nothing.
            self._has_given_known = True
            added = set(table.schema.names) - set(self._known.names)
            failed, self._provisional = self._provisional, []
            if failed and not added & set(result.schema.names):
                self._notices.add(UNKNOWN_NAMES)
                return failed
        return []

    def warn_of_new_responses(self) -> None:
        """Warn if the call has ended with provisional results that added responses."""
        if self._provisional and (added := self._store.table.schema.names[self._known.size :]):
            warn(
                f"simulate gave only the new responses {list(added)}, which are added. If they "
                "stand for a failure, raise an exception instead, and drop the runs with the ids "
                f"{[run.id for run in self._provisional]}."
            )
