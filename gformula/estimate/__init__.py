"""Arrays in, frozen results out.

Every solver fits R sets of row weights at once: R is 1 for the data as they are, and more for a batch of
bootstrap replicates. A quantity with a value for each person has shape (R, n), or (1, n) or (n,) where
replicates share it. A matrix is held transposed, (columns, n), so that `coefficients @ matrix` is (R, n).
"""
