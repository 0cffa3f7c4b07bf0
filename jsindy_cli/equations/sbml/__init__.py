"""SBML, read by python-libsbml into the equation language."""
