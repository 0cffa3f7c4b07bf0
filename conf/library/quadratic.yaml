# Monomials up to degree 2.
degree: 2
