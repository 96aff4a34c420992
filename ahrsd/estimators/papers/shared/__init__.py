"""What the filters from the papers have in common.

An attitude error is a small turn about north, east and down: truth = exp(error) ⊗ estimate. The papers' equations
take a stack of states along leading axes as readily as one, which is how the Monte Carlo runs stay quick.
"""
