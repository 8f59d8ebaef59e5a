"""Choices that the command line offers too. `--help` can list them without loading numpy."""

ENGINES = ("onnx", "tflite")
MAINS_HZ = (50, 60)
SIDES = ("left", "right", "both")
SOURCES = "file:PATH, sim, cyton:PORT, brainflow:BOARD[:PORT] or lsl:NAME"
