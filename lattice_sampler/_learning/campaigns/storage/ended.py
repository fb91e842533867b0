"""Every state in which a run has ended, indexed so that `tell` need not go through them all."""

import heapq
from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any

from lattice_sampler._learning.campaigns.responses import Schema
from lattice_sampler._learning.campaigns.run import Run, Values
from lattice_sampler._learning.campaigns.settings import setting_key, value_key
from lattice_sampler._learning.campaigns.storage.file_format import Record


class EndedStates:
    """The ended states among a growing list of records, with their values in one schema.

    Attributes
    ----------
    states : list of Run
        In the order in which they were recorded.
    by_id : dict of int to list of Run
    """

    def __init__(self, records: Sequence[Record], schema: Schema) -> None:
        self.records = records
        self.schema = schema
        self.states: list[Run] = []
        self.by_id: dict[int, list[Run]] = defaultdict(list)
        self._count = 0  # Of the records that are indexed.
        # Positions in `states`: by setting, by the responses that a state has, and by one of their
        # values. The key None lists all those of a setting that have these responses.
        self._index: dict[Hashable, dict[frozenset[int], dict[Any, list[int]]]] = defaultdict(dict)

    def catch_up(self) -> None:
        """Index the records that were appended since the last call."""
        for run, own in self.records[self._count :]:
            if run.has_ended:
                self._add(run._replace(y=self.schema.translated(run.y, own)))
            self._count += 1

    def _add(self, state: Run) -> None:
        self.states.append(state)
        self.by_id[state.id].append(state)
        group = self._index[setting_key(state.x)].setdefault(frozenset(state.y), defaultdict(list))
        for key in [None, *((k, value_key(value)) for k, value in state.y.items())]:
            group[key].append(len(self.states) - 1)

    def like(self, x: Mapping[str, Any], y: Values, *, is_complete: bool) -> Iterator[Run]:
        """Yield, in order, the states at a setting whose values may agree with `y`.

        They are those that have all of its responses if `is_complete`, and otherwise the others.
        """
        lists = []
        for responses, group in self._index.get(setting_key(x), {}).items():
            if (y.keys() <= responses) == is_complete:
                shared = [group.get((k, value_key(y[k])), []) for k in y if k in responses]
                lists.append(min(shared, key=len, default=group[None]))
        positions = lists[0] if len(lists) == 1 else heapq.merge(*lists)
        return map(self.states.__getitem__, positions)
