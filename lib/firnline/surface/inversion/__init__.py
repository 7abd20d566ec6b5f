"""Brisset and Rémy's total inverse method. Their section on it has no numbered equation; its parts are here:

| in the paper | module |
|---|---|
| the variances and decorrelation lengths of signal, orbit error and noise | `budgets`, from a look at the `survey` |
| the covariances of the orbit error and of the noise | `cells` |
| the inversion and its a posteriori error | `collocation` |
| the large-scale surface, then the undulations on it | `two_steps` |
"""
