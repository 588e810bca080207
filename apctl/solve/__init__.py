"""The optimum for saturated stations, with no radio, under either model. Needs scipy."""
