"""The campaign's TOML file."""

from pecal_service._config.alerts import Alerts
from pecal_service._config.campaign import Config, Fraction, Geometry, Limits, Rules, load_config
from pecal_service._config.light import LightModel
