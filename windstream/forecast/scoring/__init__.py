"""How good the issued forecasts were: the daemon's live error and a backtest's scores, by the same rules."""

from windstream.forecast.scoring.scoreboard import Scoreboard
from windstream.forecast.scoring.scores import GROUPS, OUTPUT_BANDS, Calibration, Errors, Group, Ramps, Scores

__all__ = ["GROUPS", "OUTPUT_BANDS", "Calibration", "Errors", "Group", "Ramps", "Scoreboard", "Scores"]
