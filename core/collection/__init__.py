"""Many fits of one kind of thing, taken together: their consensus, their mean shape, and which stand out."""
