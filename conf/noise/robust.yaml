# Fit with a loss that discounts outliers.
robust: true
