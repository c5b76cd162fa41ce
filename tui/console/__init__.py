"""The live screen. It is only a client: closing it never touches the experiment."""
