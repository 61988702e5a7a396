"""The model of a station's light. No I/O; docs/methods/light.md has its equations."""

from pecal_service._light.led_history import Calibration, LedHistory, is_restated
from pecal_service._light.light_curve import Light
from pecal_service._light.station import NO_CHANNEL, Bounds, Drift, LedChange, StationLight
from pecal_service._light.tubes import Trouble, Tubes, trouble_in
