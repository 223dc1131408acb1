"""What each release offered and stored, which every later version must still offer and open.

This folder pins the first, f345026. Each later one has a folder of its name, with what it added.

The tests use only the public surface, and pass when more is offered. Change one only to add to it.
"""
