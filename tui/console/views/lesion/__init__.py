"""The Lesion view: TED, DF and the burn."""
