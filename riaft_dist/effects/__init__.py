"""What each treatment does: patients' own effects, and doubly robust averages over populations."""
