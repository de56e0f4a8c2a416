"""What a planner may use of the simulator. docs/planning.md is its guide."""

from mess_env.case.timeline import Timeline
from mess_env.planning.model import Dispatch, SystemModel, ValueCurve
from mess_env.planning.outlook import Outlook

__all__ = ["Dispatch", "Outlook", "SystemModel", "Timeline", "ValueCurve"]
