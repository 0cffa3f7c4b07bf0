"""The integrator that fits run on: adaptive steps with tangents, through events and delays."""
