"""A trained model to ONNX, TFLite and a bundle."""
