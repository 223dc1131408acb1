"""The record of a review folder: verdicts, the pairs that they are about, rounds, and audits."""
