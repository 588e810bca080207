"""hostapd: its control protocol, its configuration file, and how to change its windows safely."""
