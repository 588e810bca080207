"""An event-driven EDCA simulator. It knows 802.11's rules and nothing of the controller's model."""
