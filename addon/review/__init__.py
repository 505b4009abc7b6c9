"""What a batch keeps of each fit to look at, and the page that shows it. Nothing here needs Blender."""
