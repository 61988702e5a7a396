"""Charts and maps as SVG shapes, which the templates draw."""
