"""Whatever is wrong, with its remedy: the daemon's own problems, and those that show in its forecasts."""

from collections.abc import Collection, Iterator
from functools import cache

import numpy as np

from windstream.domain import FARM_SERIES, Doubt, IntArray, Limit, Quality
from windstream.domain.quality import quality_of
from windstream.plausibility import WRONG_POWER
from windstream.service.status import Status
from windstream.service.timetable import Timetable
from windstream.views.concerns import LEVELS, REASONS, Concern, Level
from windstream.wording import counted, duration, percent

SCORED_AFTER_MINUTES = 3 * 24 * 60
"""Skill and coverage over less time than this are too much a matter of luck to warn of."""
SOUND_COVERAGE = (0.65, 0.92)
MOST_NAMED = 3

_HOLDING = " If the power has only stayed the same, set or raise hold_minutes in its source."
_HELD_BACK = {"stopped": "Stopped, and forecast as such: {}.", "curtailed": "Held below what the wind allows: {}."}
_DECLARE = "If you know until when, tell the forecast with `windstream limits add`."


def concerns(status: Status, turbine: str | None = None, limits: Collection[Limit] = ()) -> list[Concern]:
    """The gravest first. A turbine's leave out those of the others. `limits` are those in force."""
    found = [*_of_daemon(status), *_of_reasons(status), *_of_held_back(status, limits), *_of_scores(status)]
    own = [concern for concern in found if not (turbine and concern.turbines) or turbine in concern.turbines]
    return sorted(own, key=lambda concern: LEVELS.index(concern.level))


def turbine_states(status: Status, limits: Collection[Limit] = ()) -> list[tuple[str, str]]:
    """For each turbine, a word or two for what is amiss at the latest tick, and its level. Both may be empty."""
    states = []
    planned = {("curtailed", limit.series) for limit in limits}
    planned |= {("stopped", limit.series) for limit in limits if not limit.limit_kw}
    for turbine, flags in zip(status.farm.turbines, _root_reasons(status).tolist(), strict=False):
        held = _of_a_turbine(flags)
        flag = status.ticks.report.flagged.get(turbine.id, "")
        if held:
            states.append((REASONS[held[0]].state, "bad" if held[0] == Doubt.NO_RECENT_READING else "warn"))
        elif planned & {(flag, turbine.id), (flag, FARM_SERIES)}:
            states.append((f"{flag} as planned", ""))
        else:
            states.append((flag, "note" if flag else ""))
    return states


@cache
def _of_a_turbine(flags: int) -> list[Doubt]:
    return [doubt for doubt in REASONS if flags & doubt and REASONS[doubt].state]


def overdue_seconds(status: Status) -> float | None:
    """The age of the latest forecast, if it has expired."""
    farm, ticks = status.farm, status.ticks
    if ticks.latest is None:
        return None
    timetable, slot = Timetable(farm, status.config.farm, lambda: status.now), ticks.latest.last_slot
    age_seconds = status.now - (farm.end_of(slot) if timetable.on_wall_clock else ticks.ticked_at or status.started)
    return age_seconds if age_seconds > timetable.expiry(slot) - farm.end_of(slot) else None


def _of_daemon(status: Status) -> Iterator[Concern]:
    for problem in status.problems:
        if not status.ticks.problems.get(problem):
            yield Concern.of("bad" if problem == status.unready else "warn", problem)
    if age_seconds := overdue_seconds(status):
        what = f"There has been no new forecast for {duration(age_seconds / 60)}: the one shown has expired."
        look = "Check that readings arrive, with `windstream check`, and read the log."
        yield Concern("bad", what, "" if status.unready else look)


def _root_reasons(status: Status) -> IntArray:
    """Each series' reasons, less those that only follow from another: a doubted turbine is not also silent."""
    if status.ticks.latest is None:
        return np.zeros(len(status.farm.series), dtype=int)
    flags: IntArray = status.ticks.latest.reasons[-1].astype(int)
    unusable = WRONG_POWER | Doubt.IMPOSSIBLE_POWER | Doubt.STORE_UNWRITABLE
    flags[flags & unusable != 0] &= ~Doubt.NO_RECENT_READING
    flags[flags & Doubt.REBUILDING != 0] &= ~Doubt.COLD_START
    flags[flags & (unusable | Doubt.NO_RECENT_READING) != 0] &= ~Doubt.MISSING_READING
    return flags


def _of_reasons(status: Status) -> Iterator[Concern]:
    """Where the daemon knows more of a reason's cause, its words take the place of the general ones."""
    flags, latest = _root_reasons(status), status.ticks.latest
    is_stale = latest is not None and latest.quality[-1, -1] == Quality.STALE
    for doubt, (state, what, remedy) in REASONS.items():
        [code], places = doubt.codes, np.flatnonzero(flags[:-1] & doubt)
        names = tuple(status.farm.series[place] for place in places) if state else ()
        level: Level = "warn"
        if quality_of(np.array(doubt)) == Quality.WARMING_UP:
            level = "note"
        elif is_stale and doubt & (WRONG_POWER | Doubt.IMPOSSIBLE_POWER | Doubt.NO_RECENT_READING):
            level = "bad"
        if doubt == Doubt.NO_RECENT_READING:
            code = ", ".join((Doubt.MISSING_READING | doubt).codes)
            remedy += _HOLDING * any(source.readings == "changes" for source in status.config.sources)
        if doubt == Doubt.REBUILDING and status.ticks.rebuilds.get("done") and not status.ticks.rebuilding:
            what, remedy = "The models have been rebuilt.", "This forecast is a simpler one, and the next is theirs."
        # The farm alone can exceed a limit. Its other reasons are those of its turbines.
        holds = bool(len(places) or flags[-1] & doubt & Doubt.LIMIT_EXCEEDED)
        if causes := [cause for cause, its in status.ticks.problems.items() if its == doubt]:
            yield from (Concern.of(level, cause, code * holds, names) for cause in causes)
        elif holds and not (doubt == Doubt.STORE_UNWRITABLE and status.disk_problem):
            yield Concern(level, what.format(who=_who(status, names)), remedy, code, names)


def _who(status: Status, names: tuple[str, ...]) -> str:
    if names in ((), (FARM_SERIES,)):
        return "the farm"
    if len(names) == len(status.farm.turbines) > 1:
        return "every turbine"
    if len(names) > MOST_NAMED:
        return counted(len(names), "turbine")
    return f"turbine{'s' * (len(names) > 1)} {', '.join(names)}"


def _of_held_back(status: Status, limits: Collection[Limit]) -> Iterator[Concern]:
    states = list(zip(status.farm.series, turbine_states(status, limits), strict=False))
    for state, what in _HELD_BACK.items():
        if names := tuple(name for name, (its, _) in states if its == state):
            yield Concern("note", what.format(_who(status, names)), _DECLARE, turbines=names)


def _of_scores(status: Status) -> Iterator[Concern]:
    scores = status.ticks.scores
    if scores.overall("farm").cases < status.farm.slots_in(SCORED_AFTER_MINUTES):
        return
    errors = scores.overall("turbines")
    if errors.skill < 0:
        what = f"The forecasts have lately been {percent(-errors.skill)} worse than persistence."
        yield Concern("warn", what, "Look for undeclared limits, and check the ratings and farm.interval_label.")
    calibration = scores.calibration("turbines")
    running = calibration.cases[1:]  # idle output is full of ties, which any band holds
    if running.sum() >= errors.cases / 2:
        coverage = np.nansum(running * calibration.inside[1:]) / running.sum()
        if not SOUND_COVERAGE[0] <= coverage <= SOUND_COVERAGE[1]:
            what = f"The band from p10 to p90 has lately held {percent(coverage, 0)} of outcomes, and not 80 %."
            yield Concern("warn", what, "It recalibrates by itself. If this lasts, look for undeclared stops.")
