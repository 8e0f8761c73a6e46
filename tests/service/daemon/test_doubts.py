"""A gateway changes its unit under a running daemon, and the operator follows the warning."""

import re

import numpy as np

from tests.support.daemon import get, heard, metrics
from tests.support.engine import POWER, cut
from windstream.domain import Doubt


def test_a_changed_unit_is_doubted_everywhere_and_its_setting_fixes_the_history(site, slots, caplog):
    true, sent = slots(0, 24), cut(slots(0, 24))
    sent.values[12:, :, POWER] /= 1000
    changed = true.first_slot + 12
    with site.daemon() as daemon, site.listener() as listener:
        scores = site.play(daemon, sent.between(0, changed + 8)).ticks.scores
        payload = heard(listener, site.farm, changed + 8)
        page, exposed = get(daemon.url, "/")[1], metrics(daemon.url)
    assert scores.by_lead("farm").cases[0] == 11, "the doubted readings are no outcomes"
    assert payload["quality"] == "stale"
    assert "power_unit" in payload["reasons"]
    assert payload["power_kw"] > 0.3 * true.signal("power_kw")[20].sum()
    assert exposed["forecast_reason", "power_unit", "farm"] == 1
    assert "<code>power_unit</code>" in page
    assert "too small for kW" in page
    assert "Check the gateway" not in page
    [warning] = [line for line in caplog.messages if "too small for kW" in line]

    site.configure(farm={"power_unit": re.search(r'set farm.power_unit = "(\w+)"', warning)[1]})
    with site.daemon() as daemon:
        status = site.play(daemon, sent.between(changed + 9, true.last_slot))
    assert not (status.ticks.latest.reasons & Doubt.POWER_UNIT).any()
    assert not status.ticks.problems
    stored = site.stored_power()
    np.testing.assert_allclose([stored[key] for key in sorted(stored)], true.signal("power_kw").ravel(), atol=0.01)
