"""The text exports of recording systems, each with its own header."""
