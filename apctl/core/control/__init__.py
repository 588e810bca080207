"""From a picture of the cell to windows: the optimum, its trim, and the checks on both."""
