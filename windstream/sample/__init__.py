"""Five weeks of real readings, for the demo and for a first backtest. README.md beside this file has their licence."""

from pathlib import Path

NAME = "la-haute-borne"
CREDIT = "La Haute Borne wind farm, 2014. Data by ENGIE, under the Etalab Open Licence 2.0."
READINGS = Path(__file__).with_name("scada.csv.gz")
TURBINES = Path(__file__).with_name("turbines.csv")
