"""A file for each format that can be written. Each writes a draft, which `writers` puts in place."""
