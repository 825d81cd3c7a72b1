"""Whether it pays to choose each patient's arm by the model."""
