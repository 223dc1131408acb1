"""Precision and recall together: verdicts audit a model's decisions, and most pairs are never checked.

The guarantee rests on four modules, and docs/proofs.md has the proofs: `evidence` draws the pairs, `looks`
turns looks into verdicts, `bounds` gives the certificate, and `versions` carries it to the next data.
`model`, `training` and `planning` decide where verdicts are best spent, and `loop` asks for them.
"""
