"""Dagster resources. Each holds settings and hands back a plain object; none imports `recall_assets`."""
