"""The campaign's TOML file."""

from pecal_service._config.alerts import Alerts
from pecal_service._config.campaign import Config, Geometry, Rules, load_config
from pecal_service._config.light import LightModel
from pecal_service._config.limits import FigureLimit, Fraction, Limits, VoltageTarget
