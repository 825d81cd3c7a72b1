"""The second stage: choosing a table's rows, and giving each column its role and its type."""
