"""Equations as text, as SymPy expressions and as array functions."""
