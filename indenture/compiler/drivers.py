"""Numba kernels that take blocks of lanes through every date, forwards and in reverse.

They are compiled once for all deals, and call a deal's step by its address. They share these arguments:

- `step`: see `lanes.call_step`;
- `slots`: the flat array that a step works on;
- `starts`: where each group of slots starts in it, by `layout.Group`;
- `queue`: (dates, queues x lanes): what each date has put off until later;
- `uniform`: (dates, uniforms): a step's values that are the same on every path;
- `level`, `rows`, `origins`: see `kernels.Dates`;
- `feed`, `output`: (rows, dates, paths).
"""

from typing import Any

from indenture.compiler.lanes import accumulate, call_step, fill, inner, kernel, load, prefetch
from indenture.compiler.layout import LANES, Group


@inner
def _load_feeds(
    slots: Any, offset: int, level: Any, feed: Any, rows: Any, date: int, last_date: int, first_path: int
) -> None:
    """Put a date's feeds in their slots, and start to fetch those of the date that will run next.

    A feed that is the same on every path has no row, only a level, which may still stand from `last_date`.
    """
    dates = len(level)
    paths = feed.shape[2]
    for column in range(len(rows)):
        row = rows[column]
        if row >= 0:
            source = (row * dates + date) * paths + first_path
            load(slots, offset + column * LANES, feed, source)
            prefetch(feed, source + (date - last_date) * paths)
        elif not 0 <= last_date < dates or level[date, column] != level[last_date, column]:
            fill(slots, offset + column * LANES, level[date, column])


@inner
def _load_delayed(slots: Any, offset: int, queue: Any, origins: Any, date: int) -> None:
    """Put in each queue's slot what arrives on this date from an earlier one, or zero."""
    for column in range(len(origins)):
        origin = origins[column, date]
        if origin < 0:
            fill(slots, offset + column * LANES, 0.0)
        else:
            load(slots, offset + column * LANES, queue[origin], column * LANES)


@kernel
def forward(
    slots: Any, starts: Any, queue: Any, level: Any, rows: Any, origins: Any, step: Any, uniform: Any,
    feed: Any, state: Any, output: Any,
) -> None:  # fmt: skip
    """Run every date on each block of lanes. `state` goes in as at the start and comes out as at the end."""
    dates = len(level)
    paths = state.shape[1]
    for first_path in range(0, paths, LANES):
        for row in range(len(state)):
            load(slots, starts[Group.STATE.value] + row * LANES, state[row], first_path)
        for date in range(dates):
            _load_feeds(slots, starts[Group.FEED.value], level, feed, rows, date, date - 1, first_path)
            _load_delayed(slots, starts[Group.DELAYED.value], queue, origins, date)
            call_step(step, slots, uniform[date])
            for row in range(len(origins)):
                load(queue[date], row * LANES, slots, starts[Group.QUEUED.value] + row * LANES)
            for row in range(len(output)):
                target = (row * dates + date) * paths + first_path
                load(output, target, slots, starts[Group.OUTPUT.value] + row * LANES)
                prefetch(output, target + paths)
        for row in range(len(state)):
            load(state[row], first_path, slots, starts[Group.STATE.value] + row * LANES)


@kernel
def reverse(
    slots: Any, starts: Any, queue: Any, level: Any, rows: Any, origins: Any, step: Any, uniform: Any,
    back: Any, back_uniform: Any, quiet_back: Any, quiet_uniform: Any, taped: Any, tape: Any, busy: Any,
    feed: Any, start: Any, state: Any, output: Any, feeds: Any, constants: Any,
) -> None:  # fmt: skip
    """Carry slopes from the last date back to the first. `state` and `output` hold the seeds.

    Each block first runs forward again, since one block's tape stays in cache and a batch's would not.
    `taped` lists the slots that go on the tape. `busy` records whether each date ran a region: if so its
    adjoint is `back`, and otherwise `quiet_back`. `state`, `feeds` and `constants` receive the slopes.
    """
    dates = len(level)
    paths = state.shape[1]
    for first_path in range(0, paths, LANES):
        for row in range(len(state)):
            load(slots, starts[Group.STATE.value] + row * LANES, start[row], first_path)
        for date in range(dates):
            _load_feeds(slots, starts[Group.FEED.value], level, feed, rows, date, date - 1, first_path)
            _load_delayed(slots, starts[Group.DELAYED.value], queue, origins, date)
            for row in range(len(taped)):
                load(tape[date], row * LANES, slots, taped[row] * LANES)
            busy[date] = call_step(step, slots, uniform[date])
            for row in range(len(origins)):
                load(queue[date], row * LANES, slots, starts[Group.QUEUED.value] + row * LANES)

        for row in range(len(state)):
            load(slots, starts[Group.STATE_BAR.value] + row * LANES, state[row], first_path)
        for offset in range(0, queue.size, LANES):
            fill(queue, offset, 0.0)
        for date in range(dates - 1, -1, -1):
            for row in range(len(taped)):
                load(slots, taped[row] * LANES, tape[date], row * LANES)
            _load_feeds(slots, starts[Group.FEED.value], level, feed, rows, date, date + 1, first_path)
            for row in range(len(origins)):
                load(slots, starts[Group.QUEUED_BAR.value] + row * LANES, queue[date], row * LANES)
            for row in range(len(output)):
                source = (row * dates + date) * paths + first_path
                load(slots, starts[Group.OUTPUT_BAR.value] + row * LANES, output, source)
                prefetch(output, source - paths)
            if busy[date]:
                call_step(back, slots, back_uniform[date])
            else:
                call_step(quiet_back, slots, quiet_uniform[date])
            for row in range(len(origins)):
                origin = origins[row, date]
                if origin >= 0:
                    load(queue[origin], row * LANES, slots, starts[Group.DELAYED_BAR.value] + row * LANES)
            for row in range(len(feeds)):
                target = (row * dates + date) * paths + first_path
                load(feeds, target, slots, starts[Group.FEED_BAR.value] + row * LANES)
                prefetch(feeds, target - paths)
            for row in range(len(constants)):
                accumulate(constants[row], first_path, slots, starts[Group.CONSTANT_BAR.value] + row * LANES)
        for row in range(len(state)):
            load(state[row], first_path, slots, starts[Group.STATE_BAR.value] + row * LANES)
