import numpy as np
import pytest

from tests.support.engine import POWER, assert_sound, play, run, skill, small
from tests.support.sample import sample_farm, sample_observations
from windstream.config.forecast import ForecastSettings
from windstream.domain import Farm, Observations, Turbine
from windstream.forecast.engine import Engine
from windstream.forecast.setup import Setup
from windstream.forecast.tables import TrainingSet


@pytest.mark.parametrize(
    ("step", "lead", "horizon", "bands"),
    [
        (10, 30, 60, [(1, 6)]),
        (10, 30, 2880, [(1, 12), (13, 72), (73, 288)]),
        (10, 30, 130, [(1, 12), (13, 13)]),
        (15, 240, 600, [(1, 16), (17, 40)]),
        (60, 1440, 2880, [(1, 24), (25, 48)]),
    ],
)
def test_the_bands_cover_every_lead_once_and_the_first_holds_the_headline(step, lead, horizon, bands):
    setup = Setup(Farm("f", (Turbine("a", 1),), step), ForecastSettings(lead_minutes=lead, horizon_minutes=horizon))

    assert [(leads.first, leads.last) for leads in setup.bands] == bands
    assert setup.bands[0].steps[setup.bands[0].focus] * step == lead


def test_a_horizon_of_two_days_changes_no_bit_of_the_first_two_hours():
    near, far = (run(sample_farm(), sample_observations(4), small(horizon_minutes=each)) for each in (120, 2880))

    assert_sound(far, sample_farm())
    np.testing.assert_array_equal(far.quantiles_kw[:, :, :12], near.quantiles_kw)
    np.testing.assert_array_equal(far.power_kw[:, :-1, :12], near.power_kw[:, :-1])
    np.testing.assert_array_equal(far.ramp_probability, near.ramp_probability)


@pytest.mark.parametrize("member", ["knn", "trees"])
def test_each_band_forecasts_its_own_leads(member):
    """In a cycle of five slots, a lead that is off by one is as wrong as persistence."""
    farm = Farm("f", (Turbine("a", 1000),))
    observations = Observations.empty(2_600_000, 1300, farm)
    observations.values[:, 0, POWER] = 500 + 200 * np.sin(np.arange(1300) * 2 * np.pi / 5)
    settings = small(members=[member], horizon_minutes=800, censoring=False, smoothing="none", knn={"neighbours": 5})

    forecasts = run(farm, observations, settings)

    for lead in (12, 13, 72, 73):
        assert skill(forecasts, observations, slice(1000, None), lead=lead - 1) > 0.5


def test_a_row_is_learned_from_only_once_its_last_lead_has_been_measured():
    farm = Farm("f", (Turbine("a", 1000),))
    observations = Observations.empty(2_600_000, 150, farm)
    observations.values[:, 0, POWER] = power_kw = np.random.default_rng(0).normal(500, 50, 150)
    engine = Engine(farm, small(members=["ridge"], censoring=False))

    play(engine, observations)

    rows = TrainingSet.join(engine.refit_tasks()[0].chunks)
    at = rows.slot[:, None] - observations.first_slot
    np.testing.assert_allclose(1000 * rows.change, power_kw[at + np.arange(1, 13)] - power_kw[at], atol=0.2)
