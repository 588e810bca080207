"""Carries out decisions through hostapd and nl80211, saves the operator's values, and restores them."""
