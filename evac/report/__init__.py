"""Self-contained HTML reports of plans and drills."""

from evac.report.drill import write_drill_report
from evac.report.plan import write_plan_report

__all__ = ["write_drill_report", "write_plan_report"]
