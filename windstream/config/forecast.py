"""`[forecast]`: what is forecast, and by which methods."""

from pydantic import Field

from windstream.config.section import Section


class ForecastSettings(Section):
    lead_minutes: int = Field(30, ge=1)
    """The headline lead: a whole number of steps. The default is rounded up to one."""
    horizon_minutes: int = Field(120, ge=1, le=48 * 60)
    """The longest lead: a whole number of steps, and no shorter than the headline."""
