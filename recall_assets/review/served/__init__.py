"""Review on a page that is served while the job runs."""
