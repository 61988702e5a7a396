from pecal_service._web.charts.axes import Axis, linear_axis, sequence_axis  # noqa: F401
