"""The report on a run: one HTML file that works offline, and its charts."""
