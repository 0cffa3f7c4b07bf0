"""The names of a fit's figures, which are needed before Matplotlib is."""

_PAGES = tuple(f"subjects_{page}" for page in range(2, 9))
_OF_A_POPULATION = ("subjects", *_PAGES, "predictions", "predictive_check", "effects")
OCCASIONAL = ("frontier", "profiles", "starts", *_OF_A_POPULATION)
PLOTS = ("states", "phase", "derivatives", "residuals", "convergence", *OCCASIONAL)
