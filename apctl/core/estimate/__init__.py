"""From accounts to an estimate: who is backlogged, who obeys, and how well the model fits."""
