# For the patients of `riaft simulate demo --out jobs/trial.csv`. Flags win over this file.
time: days
event: died
cluster: hospital
treatment: drug
max-workers: 128
