"""Where observations come from: tables, simulation, observation operators and noise."""
