"""Chen, Akinyemi and Yang's model and controller, as printed. docs/paper.md maps equations to functions."""
