"""Weather forecasts."""

from collections.abc import Iterable

from windstream.farm import Weather
from windstream.forecast.learner import Stateful
from windstream.forecast.setup import Setup


class WeatherBook(Stateful):
    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._forecasts: dict[tuple[str, float, float], Weather] = {}

    def add(self, forecasts: Iterable[Weather]) -> None:
        self._forecasts |= {(each.site, each.issued, each.valid): each for each in forecasts}
