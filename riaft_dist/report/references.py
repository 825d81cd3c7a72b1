"""The works that the report's methods may cite."""

_REFERENCES = {  # by the words that cite them
    "Benjamini and Hochberg 1995": "Benjamini Y, Hochberg Y (1995). Controlling the false "
    "discovery rate: a practical and powerful approach to multiple testing. Journal of the Royal "
    "Statistical Society B 57, 289–300.",
    "Berrett et al. 2020": "Berrett TB, Wang Y, Barber RF, Samworth RJ (2020). The conditional "
    "permutation test for independence while controlling for confounders. Journal of the Royal "
    "Statistical Society B 82, 175–197.",
    "Chipman et al. 2010": "Chipman HA, George EI, McCulloch RE (2010). BART: Bayesian additive "
    "regression trees. Annals of Applied Statistics 4, 266–298.",
    "Deng 2019": "Deng H (2019). Interpreting tree ensembles with inTrees. International Journal "
    "of Data Science and Analytics 7, 277–287.",
    "Friedman 2001": "Friedman JH (2001). Greedy function approximation: a gradient boosting "
    "machine. Annals of Statistics 29, 1189–1232.",
    "Grambsch and Therneau 1994": "Grambsch PM, Therneau TM (1994). Proportional hazards tests and "
    "diagnostics based on weighted residuals. Biometrika 81, 515–526.",
    "Hu 2023": "Hu L (2023). A new method for clustered survival data: Estimation of treatment "
    "effect heterogeneity and variable selection. Biometrical Journal, 2200178.",
    "Hu et al. 2022": "Hu L, Ji J, Ennis RD, Hogan JW (2022). A flexible approach for causal "
    "inference with multiple treatments and clustered survival outcomes. Statistics in Medicine "
    "41, 4982–4999.",
    "Wager 2024": "Wager S (2024). Sequential validation of treatment heterogeneity. "
    "arXiv 2405.05534.",
    "Yiu et al. 2025": "Yiu A, Fong E, Holmes C, Rousseau J (2025). Semiparametric posterior "
    "corrections. Journal of the Royal Statistical Society B 87.",
}


def references_in(text: str) -> list[str]:
    return [reference for citation, reference in _REFERENCES.items() if citation in text]
