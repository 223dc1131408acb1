"""The Dagster side. An asset looks up its settings, calls one stage, and attaches metadata and checks."""
