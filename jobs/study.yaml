# The paper's study, with every design and method. Flags win over this file.
replicates: 250
max-workers: 256
