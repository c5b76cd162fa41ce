"""The checks that every driver must pass, judged by the state of its emulator."""
