"""From tables of links and nodes, as a mapping reads them, to a neutral network. GMNS and GIS files both come here."""
