"""All that a person sees: commands and the console. Nothing here is public API."""
