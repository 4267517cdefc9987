"""Tables, masks, regions, observation formats, pictures and the report."""
