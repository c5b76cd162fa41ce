"""Commands and protocol runs, each performed on a thread of its own."""
