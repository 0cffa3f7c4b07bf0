# Levenberg-Marquardt with geodesic acceleration.
name: accelerated
