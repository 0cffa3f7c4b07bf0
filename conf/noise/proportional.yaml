# Errors in proportion to the value, as for counts and concentrations.
proportional: true
