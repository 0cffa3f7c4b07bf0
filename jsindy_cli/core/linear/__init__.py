"""Linear models of any order, identified in NumPy: nothing here is compiled."""
