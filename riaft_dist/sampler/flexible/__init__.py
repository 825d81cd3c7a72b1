"""What the flexible model adds to the plain one.

    (h_A(log T) - c) exp(-u(A, X)) = f(A, X) + g(A, X) + d(X, k) + b_k + e

h is the arm's time transformation, u the log spread, g the smooth terms and products, d the
propensity covariates' part, and e a mixture of normals. f and b are the plain model's.
"""
