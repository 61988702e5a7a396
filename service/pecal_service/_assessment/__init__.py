"""From the points of a scan to its summary and verdict. No I/O."""

from pecal_service._assessment.decision import outcome_of, worst_first
from pecal_service._assessment.figures import POINT_COLUMNS, PointFigures, point_pde
from pecal_service._assessment.layout import Place, place_by_number, place_points
from pecal_service._assessment.models import (
    Assessment,
    Check,
    Figure,
    JudgedFigures,
    Ring,
    Status,
    Summary,
    TubeFigure,
    Verdict,
)
from pecal_service._assessment.retest import RetestStep, retest_steps
from pecal_service._assessment.tube_verdict import check_figures, same_unit, with_checks
from pecal_service._assessment.verdict import assess, clock_remark
from pecal_service._assessment.voltages import other_voltage, reliable, series_figures
from pecal_service._assessment.wording import (
    QUANTITIES,
    VOLTAGE_QUANTITIES,
    Quantity,
    checked_quantity,
    limit_in_words,
    name_leds,
    point_ranges,
    quantity_of,
    show_figure,
    tube_quantity,
    with_error,
)
