"""What emulators and samples say: posterior, sensitivity, decisions."""
