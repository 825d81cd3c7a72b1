"""One reader for each kind of file. Each gives a `Table`, or an error that names the cause."""
