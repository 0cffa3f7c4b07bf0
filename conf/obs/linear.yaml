# A sensor for each row of `matrix`, which weighs the states.
name: linear
matrix: null
