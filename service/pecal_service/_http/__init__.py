"""The HTTP interface. Routes hold no physics and no SQL."""

<<<<<<< HEAD
from pecal_service._http import stations, uploading
=======
from pecal_service._http import incidents, monitoring, stations
>>>>>>> cc40fef (Generate the references for Python, the commands and the configuration)
from pecal_service._http.access import SIGN_IN_COOKIE, Gate, is_loopback, require_same_origin
from pecal_service._http.bodies import Lanes
from pecal_service._http.log_lines import set_up_logging
from pecal_service._http.metrics import SHARED_FOLDER_VARIABLE
from pecal_service._http.observing import Observer
from pecal_service._http.problems import answer_with_problems, problem
from pecal_service._http.reference import complete_reference
<<<<<<< HEAD
from pecal_service._http.routes import (
    estimating,
    incidents,
    monitoring,
    operating,
    reading,
    storing,
)
=======
from pecal_service._http.routes import estimating, operating, reading, storing, uploading
>>>>>>> cc40fef (Generate the references for Python, the commands and the configuration)
from pecal_service._http.routing import Call, Handler, PmtInPath, PointInPath, ScanInPath

ROUTERS = [module.router for module in (estimating, storing, uploading, reading, operating)]
ROUTERS += [stations.reading, stations.operating]
ROUTERS += [incidents.reading, incidents.operating]
ROUTERS += [monitoring.public, monitoring.router]
