"""Reads: status, lists, the summary and exports."""

from pecal_service._queries.batches import (
    BatchList,
    Pair,
    Spread,
    figure_against_column,
    list_batches,
)
from pecal_service._queries.led_advice import Problem, light_problem
from pecal_service._queries.led_stability import LedPeriod, LedStability
from pecal_service._queries.overview import Day, Distribution, Overview, read_overview
from pecal_service._queries.progress import progress as scan_progress
from pecal_service._queries.records import (
    HistoryItem,
    PointView,
    Record,
    locate,
    read_dark_run,
    read_point,
    read_record,
)
from pecal_service._queries.result_list import (
    ResultPage,
    ResultQuery,
    ResultRow,
    list_results,
    stream_results,
)
from pecal_service._queries.status import (
    ScanOutline,
    ScanPoint,
    ScanView,
    TubeView,
    read_scan,
    read_tube,
)
from pecal_service._queries.tube_figures import (
    FigureHistory,
    VoltageView,
    read_figure,
    read_voltage,
)
from pecal_service._queries.tube_list import TubePage, TubeQuery, TubeRow, list_tubes, stream_tubes
