"""Pandera schemas of the stored tables."""
