"""A backtest's report: one HTML file that needs nothing else."""

from windstream.study.report.journal import Journal
from windstream.study.report.page import report_page

__all__ = ["Journal", "report_page"]
