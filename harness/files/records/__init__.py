"""A utility's records, with a row per meter, as a GIS or a billing system exports them."""
