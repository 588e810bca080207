"""The live daemon: the loop around the pipeline, and all that keeps the access point safe."""
