"""From counts to a picture of the cell: who is backlogged, and how often they collide."""
