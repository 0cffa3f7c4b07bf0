# Monomials up to degree 1.
degree: 1
