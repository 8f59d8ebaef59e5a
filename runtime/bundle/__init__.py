"""The `.vol` file, and running the decoder in it."""
