"""Real access points and clients on mac80211_hwsim radios. Runs wherever that module does."""
