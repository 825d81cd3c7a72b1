"""For whom an effect differs: subgroups that are planned or found, clusters, and targeting."""
