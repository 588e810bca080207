"""Mathematics that needs only numpy and knows nothing of radios."""
