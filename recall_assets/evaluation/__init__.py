"""Repeated trials against the exact answer. Only this package and the tests ever see that answer."""
