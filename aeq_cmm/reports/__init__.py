"""Pages, GIS layers and figures."""
