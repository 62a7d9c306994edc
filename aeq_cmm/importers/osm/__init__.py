"""Streets from OpenStreetMap, as OSMnx saves them."""
