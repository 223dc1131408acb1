"""Review by people: batches of pairs go out as a page and a CSV, and verdicts come back."""
