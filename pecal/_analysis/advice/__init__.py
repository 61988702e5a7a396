"""Which way the light should go, to which set point, and how long to measure."""

from pecal._analysis.advice._light import advise
from pecal._analysis.advice._set_point import next_setting
