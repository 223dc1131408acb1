"""What a job hands back: its files, and the ways from links back to the user's own tables."""
