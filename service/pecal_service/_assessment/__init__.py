"""From the points of a scan to its summary and verdict. No I/O."""

from pecal_service._assessment.checks import outcome_of
from pecal_service._assessment.figures import POINT_COLUMNS, PointFigures, point_pde
from pecal_service._assessment.layout import Place, place_by_number, place_points
from pecal_service._assessment.led_history import Calibration, Curve, LedHistory, is_restated
from pecal_service._assessment.light_curve import Light
from pecal_service._assessment.models import Assessment, Ring, Status, Summary, Verdict
from pecal_service._assessment.verdict import assess, clock_remark, worst_first
from pecal_service._assessment.wording import (
    QUANTITIES,
    name_leds,
    point_ranges,
    show_figure,
    with_error,
)
