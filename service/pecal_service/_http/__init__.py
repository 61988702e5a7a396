"""The HTTP interface. Routes hold no physics and no SQL."""

from pecal_service._http.access import SIGN_IN_COOKIE, Gate, is_loopback, require_same_origin
from pecal_service._http.bodies import Lanes
from pecal_service._http.log_lines import set_up_logging
from pecal_service._http.metrics import SHARED_FOLDER_VARIABLE
from pecal_service._http.observing import Observer
from pecal_service._http.problems import answer_with_problems, problem
from pecal_service._http.reference import complete_reference
from pecal_service._http.routes import (
    deliveries,
    estimating,
    incidents,
    monitoring,
    operating,
    reading,
    stations,
    storing,
    uploading,
)
from pecal_service._http.routing import Call, Handler, PmtInPath, PointInPath, ScanInPath

ROUTERS = [module.router for module in (estimating, storing, uploading, reading, operating)]
for _module in (deliveries, stations, incidents):
    ROUTERS += [_module.reading, _module.operating]
ROUTERS += [deliveries.storing, monitoring.public, monitoring.router]
