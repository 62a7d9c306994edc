"""GeoPackages and their styles, and the QGIS plugin's zip."""
