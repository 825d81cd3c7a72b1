"""What every layer needs: errors, types, settings, random streams, progress and storage."""
