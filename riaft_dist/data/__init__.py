"""From a file to a checked cohort, and the imputation of its missing values.

`preparation` takes a table through three stages. `reading` makes a `Table` of the file, `parsing`
chooses its rows and gives each column a role and a type, and `checking` looks for what would spoil
the analysis. A stage imports only from those before it.
"""
