"""From a prepared movie to tiles' images: one engine for each data term."""
