"""The parts of a state: its space, flow, sampler, exact values and scene."""
