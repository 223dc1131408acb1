"""Review in batches of files, for a spreadsheet or for work offline."""
