"""Files on this machine or behind a URI: places, locks and checkpoints."""
