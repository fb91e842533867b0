"""Find the runs that a campaign holds, and that its file no longer has."""

from collections import defaultdict
from collections.abc import Container, Iterable

from lattice_sampler._learning.campaigns.run import Run
from lattice_sampler._learning.campaigns.settings import is_same_setting, is_same_value
from lattice_sampler._learning.campaigns.storage.file_format import Record


def _has_values_of(state: Run, run: Run) -> bool:
    """Tell whether a state has a run's values. The file may list the responses in another order."""
    own, other = sorted(run.y.values()), sorted(state.y.values())
    return len(own) == len(other) and all(map(is_same_value, own, other))


def lost_runs(held: Iterable[Run], unwritten: Container[int], records: list[Record]) -> list[Run]:
    """Return the runs that were made or asked for, and that these records of a file lack.

    A file is only appended to, so it has every state that was ever written. If it still has most
    of them, then a line with other values is a correction that was made in an editor.
    """
    states = defaultdict(list)
    for state, _ in records:
        states[state.id].append(state)

    def is_in_file(run: Run) -> bool:
        same = [state for state in states[run.id] if is_same_setting(run.x, state.x)]
        if run.id in unwritten or not (run.has_ended or run.y):
            return bool(same)
        return any(_has_values_of(state, run) and (run.y or state.has_ended) for state in same)

    precious = [run for run in held if run.was_made or run.status == "pending"]
    lost = [run for run in precious if not is_in_file(run)]
    if 2 * len(lost) < len(precious):
        return [run for run in lost if not any(state.has_ended for state in states[run.id])]
    return lost
