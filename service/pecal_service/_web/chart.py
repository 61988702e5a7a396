from pecal_service._web.charts.chart import Chart  # noqa: F401
