"""k by exhaustive search, and the metric's weights by coordinate descent, for the kNN on readings."""

import numpy as np

from windstream.evaluation.tuning.gapped import MOST_NEIGHBOURS, GappedValidation
from windstream.evaluation.tuning.members import Changes
from windstream.evaluation.tuning.searching import Budget, descend
from windstream.forecast.features.weather import HOUR
from windstream.forecast.members.papers.weather_factors import factor_periods
from windstream.forecast.setup import Setup
from windstream.forecast.tables import TrainingSet


def search_knn(setup: Setup, data: TrainingSet, budget: Budget) -> Changes:
    """On a large farm the member's instances are zones; here the turbines' rows stand in for them."""
    settings = setup.settings.knn
    data = data.sample(settings.capacity, np.random.default_rng(0))
    days = data.slot / setup.grid.day_slots
    calendar = {"hour": days % 1 * 24, "day_of_year": days % 365}
    start = settings.weights.model_dump()
    table = np.column_stack([calendar[name] if name in calendar else data.column(name) for name in start])
    validation = GappedValidation(data.slot * setup.farm.step_seconds // HOUR, data.change[:, setup.headline])

    def loss(weights: dict[str, float]) -> float:
        scales = np.array(list(weights.values()))
        return float(validation.errors(table, scales, factor_periods(start), settings.neighbours)[-1])

    weights = descend(start, [[name] for name in start], loss, budget.part(0.9), strides=[2.0])
    most = max(MOST_NEIGHBOURS, settings.neighbours)
    errors = validation.errors(table, np.array(list(weights.values())), factor_periods(start), most)
    neighbours = int(errors.argmin()) + 1 if np.isfinite(errors.min()) else settings.neighbours
    return {"knn": {"neighbours": neighbours, "weights": weights}}
