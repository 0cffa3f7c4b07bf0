"""PEtab problems of versions 1 and 2, as a known file and its observations."""
