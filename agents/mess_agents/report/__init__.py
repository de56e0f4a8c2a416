"""A benchmark's results as one HTML file that works offline."""

from mess_agents.report.page import save_report

__all__ = ["save_report"]
