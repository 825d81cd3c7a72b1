"""Where calls run: on Ray, or in this process."""
