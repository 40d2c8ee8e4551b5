"""Tables of measured values, as people and spreadsheets save them."""
