# Monomials up to degree 3.
degree: 3
