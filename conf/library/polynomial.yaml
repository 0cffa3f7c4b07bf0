# The system file's library, or else all monomials up to a degree that the fit chooses.
degree: null
interactions: null
derivatives: null
extra: null
