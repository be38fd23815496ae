"""`fit`: a scenario tree or a Markov chain from paths."""
