"""From the points of a scan to its summary and verdict. No I/O."""

from pecal_service._assessment.figures import PointFigures, point_pde
from pecal_service._assessment.layout import Place, place_by_number, place_points
from pecal_service._assessment.models import Assessment, Ring, Status, Summary, Verdict
from pecal_service._assessment.verdict import assess
from pecal_service._assessment.wording import QUANTITIES, point_ranges, show_figure, with_error
