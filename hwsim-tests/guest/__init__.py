"""A QEMU guest that has mac80211_hwsim and sees the host's files. Runs on the host."""
