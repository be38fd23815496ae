"""How much a result owes to the seed of a tree that was drawn at random."""
