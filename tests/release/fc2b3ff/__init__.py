"""What the second release added: matching, distances, the served page, and the second format of records."""
