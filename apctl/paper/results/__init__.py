"""The paper's evaluation: one module per experiment, each with `produce(options) -> ExperimentResult`."""
