"""What the scripts and the tests share. None of it ships."""
